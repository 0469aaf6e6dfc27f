import type { RangeVar } from '@pgsql/types';
import type { Catalog, Column, Relation } from '../../catalog/catalog.js';
import type { TableRule } from '../../config/config.js';
import { isGlobalExtensionTable } from '../lists/extensions.js';
import { hasTenantId, ownSchemaOf, ownsDatabase, type Scope, tenantSchema } from '../scope.js';

/** The rewrite is not provably safe. */
export class Unproven extends Error {}

export function demand(condition: unknown, complaint: string): asserts condition {
  if (!condition) throw new Unproven(complaint);
}

/** What a table needs: nothing, not to be written, a filter that follows its keys, or a filter on this column. */
export type Requirement = 'own' | 'global' | 'linked' | Column;

export const relationNamed = ({ schemaname = '', relname = '' }: RangeVar, scope: Scope) =>
  (schemaname === ownSchemaOf(scope) ? tenantSchema(scope) : scope.catalog.schemas.get(schemaname))?.relations.get(
    relname,
  );

export const hasWrittenRule = ({ schema, name }: Relation, scope: Scope): boolean =>
  schema !== ownSchemaOf(scope) && (scope.rules.tables.has(`${schema}.${name}`) || scope.rules.tables.has(name));

export const isReserved = (schema: string, { rules }: Scope) =>
  /^(pg_|information_schema$|partywall$)/.test(schema) || schema.startsWith(rules.schemaPrefix);

export const isTenantsSchema = (schema: string, scope: Scope): boolean =>
  schema === ownSchemaOf(scope) || (ownsDatabase(scope) && !isReserved(schema, scope));

/** The table that a staging table's rows are bound for. */
export function stagedFor({ schemaname, relname }: RangeVar, scope: Scope): RangeVar | undefined {
  if (schemaname !== 'pg_temp') return undefined;
  const ownSchema = tenantSchema(scope);
  const relations = [...scope.catalog.schemas.values(), ...(ownSchema ? [ownSchema] : [])].flatMap((schema) => [
    ...schema.relations.values(),
  ]);
  const target = relations.find(({ oid }) => relname === `partywall_copy_${oid}`);
  return target && { schemaname: target.schema, relname: target.name };
}

/** The verifier's own reading of the rules. */
export function requirementOf(table: RangeVar, withChildren: boolean, scope: Scope): Requirement {
  const { schemaname: schema, relname: name = '' } = table;
  demand(schema !== undefined, `"${name}" has no schema`);
  if (schema === 'pg_temp') return 'own';
  const isOwn = schema === ownSchemaOf(scope);
  const relation = relationNamed(table, scope);
  demand(
    relation && (relation.kind !== 'sequence' || isTenantsSchema(schema, scope)),
    `"${name}" is not a known table`,
  );
  demand(relation.kind !== 'view' || hasWrittenRule(relation, scope), `view "${name}" is not expanded`);
  // A view that the open transaction made has this form, and may stand over a global table.
  if (relation.kind === 'materialized-view' && relation.oid === 0) return 'global';
  if (isOwn) return 'own';
  demand(!isReserved(schema, scope), `"${name}" is not in a shared schema`);

  const rule = ruleOf(relation, scope);
  demand(rule ? rule.kind !== 'hidden' : ownsDatabase(scope), `"${name}" is closed to tenants`);
  const column = relation.columns.find((candidate) => rule?.kind === 'column' && candidate.name === rule.column);
  const isLinked = rule?.kind === 'through' && relation.oid !== 0;
  const isFree = ownsDatabase(scope) && rule?.kind !== 'global' && !((column || isLinked) && hasTenantId(scope));
  for (const child of withChildren ? below(relation, scope.catalog) : []) {
    const own = ruleOf(child, scope);
    const isCovered = isFree ? own?.kind !== 'hidden' : own?.kind === 'global' || keyOf(own) === keyOf(rule);
    demand(isCovered, `"${name}" has a child with another rule`);
  }
  if (isFree) return 'own';
  if (rule?.kind === 'global') return rule.writers?.some((login) => login === scope.writer) ? 'own' : 'global';
  if (scope.crossTenant && !hasTenantId(scope)) return 'global';
  demand(hasTenantId(scope), `"${name}" cannot be filtered`);
  if (isLinked) return 'linked';
  demand(column, `"${name}" cannot be filtered`);
  return column;
}

function keyOf(rule: TableRule | undefined): string {
  if (rule?.kind === 'column') return JSON.stringify([rule.kind, rule.column, !rule.shared]);
  return JSON.stringify([rule?.kind, rule?.kind === 'through' && rule.columns]);
}

/** A table whose parents' rules disagree counts as hidden. */
export function ruleOf(relation: Relation, scope: Scope): TableRule | undefined {
  const { tables, tenantColumn } = scope.rules;
  const has = (table: Relation) => table.columns.some(({ name }) => name === tenantColumn);
  const nearestRules = (table: Relation): TableRule[] => {
    const rule = tables.get(`${table.schema}.${table.name}`) ?? tables.get(table.name);
    if (rule) return rule.kind === 'global' && has(relation) && !has(table) ? [] : [rule];
    if (isGlobalExtensionTable(table)) return [{ kind: 'global' }];
    const inherited = above(table, scope.catalog).flatMap(nearestRules);
    return inherited.length === 0 && has(table) ? [{ kind: 'column', column: tenantColumn }] : inherited;
  };
  const found = nearestRules(relation);
  const strict = found.filter(({ kind }) => kind !== 'global');
  return new Set(strict.map(keyOf)).size > 1 ? { kind: 'hidden' } : (strict[0] ?? found[0]);
}

export const above = ({ parents }: Relation, { schemas }: Catalog): Relation[] =>
  parents.flatMap((parent) => schemas.get(parent.schema)?.relations.get(parent.name) ?? []);

const families = new WeakMap<Catalog, Map<Relation, Set<Relation>>>();

function below(relation: Relation, catalog: Catalog): Iterable<Relation> {
  let family = families.get(catalog);
  if (!family) {
    family = new Map();
    for (const child of [...catalog.schemas.values()].flatMap(({ relations }) => [...relations.values()])) {
      const ancestors = above(child, catalog);
      for (const ancestor of ancestors) {
        ancestors.push(...above(ancestor, catalog));
        family.set(ancestor, (family.get(ancestor) ?? new Set<Relation>()).add(child));
      }
    }
    families.set(catalog, family);
  }
  return family.get(relation) ?? [];
}
