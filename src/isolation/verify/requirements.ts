import type { RangeVar } from '@pgsql/types';
import type { Column, Relation } from '../../catalog/catalog.js';
import type { TableRule } from '../../config/config.js';
import { isGlobalExtensionTable } from '../lists/extensions.js';
import {
  hasCopies,
  hasTenantId,
  isCopy,
  isOutsideRules,
  ownSchemaOf,
  ownsDatabase,
  ruledSchemaOf,
  type Schemas,
  type Scope,
  schemasAround,
  tenantSchema,
} from '../scope.js';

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

const writtenFor = (table: Relation, scope: Scope) =>
  scope.rules.tables.get(`${ruledSchemaOf(table, scope)}.${table.name}`) ?? scope.rules.tables.get(table.name);

export const hasWrittenRule = (relation: Relation, scope: Scope): boolean =>
  !isOutsideRules(relation, scope) && writtenFor(relation, scope) !== undefined;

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
  const relation = relationNamed(table, scope);
  demand(
    relation && (relation.kind !== 'sequence' || isTenantsSchema(schema, scope)),
    `"${name}" is not a known table`,
  );
  demand(relation.kind !== 'view' || hasWrittenRule(relation, scope), `view "${name}" is not expanded`);
  // A view that the open transaction made has this form, and may stand over a global table.
  if (relation.kind === 'materialized-view' && relation.oid === 0) return 'global';
  if (isOutsideRules(relation, scope)) return 'own';
  const isUnshared = ownsDatabase(scope) || isCopy(relation, scope);
  demand(isCopy(relation, scope) || !isReserved(schema, scope), `"${name}" is not in a shared schema`);

  const rule = ruleOf(relation, scope);
  demand(rule ? rule.kind !== 'hidden' : isUnshared, `"${name}" is closed to tenants`);
  const column = relation.columns.find((candidate) => rule?.kind === 'column' && candidate.name === rule.column);
  const isLinked = rule?.kind === 'through' && relation.oid !== 0;
  const isFree = isUnshared && rule?.kind !== 'global' && !((column || isLinked) && hasTenantId(scope));
  for (const child of withChildren ? below(relation, schemasAround(relation, scope)) : []) {
    const own = ruleOf(child, scope);
    const isCovered = isFree ? own?.kind !== 'hidden' : own?.kind === 'global' || keyOf(own) === keyOf(rule);
    demand(isCovered, `"${name}" has a child with another rule`);
  }
  if (isFree) return 'own';
  if (rule?.kind === 'global') return rule.writers?.some((login) => login === scope.writer) ? 'own' : 'global';
  if (scope.crossTenant && !hasTenantId(scope)) return 'global';
  demand(isUnshared || !hasCopies(scope), `the tenant has left "${name}"`);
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
  const { tenantColumn } = scope.rules;
  const has = (table: Relation) => table.columns.some(({ name }) => name === tenantColumn);
  const nearestRules = (table: Relation): TableRule[] => {
    const rule = writtenFor(table, scope);
    if (rule) return rule.kind === 'global' && has(relation) && !has(table) ? [] : [rule];
    if (isGlobalExtensionTable(table)) return [{ kind: 'global' }];
    const inherited = above(table, schemasAround(table, scope)).flatMap(nearestRules);
    return inherited.length === 0 && has(table) ? [{ kind: 'column', column: tenantColumn }] : inherited;
  };
  const found = nearestRules(relation);
  const strict = found.filter(({ kind }) => kind !== 'global');
  return new Set(strict.map(keyOf)).size > 1 ? { kind: 'hidden' } : (strict[0] ?? found[0]);
}

export const above = ({ parents }: Relation, { schemas }: Schemas): Relation[] =>
  parents.flatMap((parent) => schemas.get(parent.schema)?.relations.get(parent.name) ?? []);

const families = new WeakMap<Schemas, Map<Relation, Set<Relation>>>();

function below(relation: Relation, catalog: Schemas): Iterable<Relation> {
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
