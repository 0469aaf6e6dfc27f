import type { RangeVar } from '@pgsql/types';
import type { Catalog, Column, Relation } from '../../catalog/catalog.js';
import { isGlobalExtensionTable } from '../functions/extensions.js';
import type { Scope } from '../scope.js';

/** The rewrite is not provably safe. */
export class Unproven extends Error {}

export function demand(condition: unknown, complaint: string): asserts condition {
  if (!condition) throw new Unproven(complaint);
}

/** What a table needs: nothing, not to be written, or a filter on this column. */
export type Requirement = 'own' | 'global' | Column;

export const relationNamed = ({ schemaname = '', relname = '' }: RangeVar, { ownSchema, catalog }: Scope) =>
  (schemaname === ownSchema?.name ? ownSchema : catalog.schemas.get(schemaname))?.relations.get(relname);

export const hasWrittenRule = ({ schema, name }: Relation, { ownSchema, rules: { tables } }: Scope): boolean =>
  schema !== ownSchema?.name && (tables.has(`${schema}.${name}`) || tables.has(name));

const isReserved = (schema: string, { rules }: Scope) =>
  /^(pg_|information_schema$|partywall$)/.test(schema) || schema.startsWith(rules.schemaPrefix);

export const isTenantsSchema = (schema: string, scope: Scope): boolean =>
  schema === scope.ownSchema?.name || (scope.ownsDatabase === true && !isReserved(schema, scope));

/** The verifier's own reading of the rules. */
export function requirementOf(table: RangeVar, withChildren: boolean, scope: Scope): Requirement {
  const { schemaname: schema, relname: name = '' } = table;
  demand(schema !== undefined, `"${name}" has no schema`);
  if (schema === 'pg_temp') return 'own';
  const isOwn = schema === scope.ownSchema?.name;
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

  const filter = filterOf(relation, scope);
  demand(filter !== CLOSED, `"${name}" is closed to tenants`);
  const column = relation.columns.find((candidate) => candidate.name === filter);
  const isFree = scope.ownsDatabase && filter !== NONE && !(column && scope.hasTenantId);
  for (const child of withChildren ? below(relation, scope.catalog) : []) {
    const own = filterOf(child, scope);
    demand(isFree ? own !== CLOSED : own === filter || own === NONE, `"${name}" has a child with another rule`);
  }
  if (isFree) return 'own';
  if (filter === NONE) return 'global';
  demand(column && scope.hasTenantId, `"${name}" cannot be filtered`);
  return column;
}

const CLOSED = Symbol('closed');
const NONE = Symbol('none');

/** The name of the column to filter by. */
function filterOf(relation: Relation, scope: Scope): string | typeof CLOSED | typeof NONE {
  const { tables, tenantColumn } = scope.rules;
  const has = (table: Relation) => table.columns.some(({ name }) => name === tenantColumn);
  const nearestRules = (table: Relation): (string | typeof CLOSED | typeof NONE)[] => {
    const rule = tables.get(`${table.schema}.${table.name}`) ?? tables.get(table.name);
    if (rule?.kind === 'global') return has(relation) && !has(table) ? [] : [NONE];
    if (rule) return [rule.kind === 'column' ? rule.column : CLOSED];
    if (isGlobalExtensionTable(table)) return [NONE];
    const inherited = above(table, scope.catalog).flatMap(nearestRules);
    return inherited.length === 0 && has(table) ? [tenantColumn] : inherited;
  };
  const found = new Set(nearestRules(relation));
  // No column has an empty name.
  if (found.size === 0 && scope.ownsDatabase) return '';
  if (found.size > 1) found.delete(NONE);
  const [only = CLOSED] = found;
  return found.size === 1 ? only : CLOSED;
}

const above = ({ parents }: Relation, { schemas }: Catalog): Relation[] =>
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
