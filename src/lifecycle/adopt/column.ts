import type { Column, Relation } from '../../catalog/catalog.js';
import { idInSetting } from '../../harden/tenant-policies.js';
import { displayName, parentsOf, type Scope, tenantColumn } from '../../isolation/index.js';
import { quoteIdentifier, quoteLiteral, quoteQualified } from '../../sql/quote.js';
import type { Key } from '../../widen/keys.js';
import type { Step } from '../../widen/replace.js';
import { tenantTables } from './tables.js';

const TYPES = [
  { name: 'int8', oid: 20, spelling: /^(0|-?[1-9]\d{0,17})$/ },
  { name: 'uuid', oid: 2950, spelling: /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i },
];

/** It has the type of those that exist, so that foreign keys can join them. Failing that, one that fits every id. */
export function newColumn(scope: Scope, ids: readonly string[]): Column {
  const name = scope.rules.tenantColumn;
  const existing = [...tenantTables(scope).values()]
    .flatMap(({ relation, column }) => relation.columns.filter((it) => it.name === column))
    .sort((a, b) => Number(b.name === name) - Number(a.name === name))[0];
  const fitting = TYPES.find(({ spelling }) => ids.every((id) => spelling.test(id))) ?? { name: 'text', oid: 25 };
  const { type, baseType } = existing ?? { type: fitting.oid, baseType: { schema: 'pg_catalog', name: fitting.name } };
  return { name, type, baseType, notNull: true, generated: 'no' };
}

/** A constant default fills the rows without rewriting the table. */
export const filledColumn = (table: Relation, column: Column, id: string, scope: Scope): string =>
  `ALTER TABLE ${quoteQualified(table)} ADD COLUMN ${quoteIdentifier(column.name)} ${tenantColumn(table, column, scope).type} NOT NULL DEFAULT ${quoteLiteral(id)}`;

/** The default that stays gives a trigger's rows to its tenant. With no tenant it is NULL, and the insert fails. */
export function addColumn(table: Relation, column: Column, id: string, scope: Scope): Step {
  const [target, name] = [quoteQualified(table), quoteIdentifier(column.name)];
  const { type } = tenantColumn(table, column, scope);
  return {
    label: `column ${column.name} of ${displayName(table)}`,
    statements: [
      filledColumn(table, column, id, scope),
      `ALTER TABLE ${target} ALTER COLUMN ${name} SET DEFAULT ${idInSetting(type)}`,
      // Otherwise the planner takes a tenant for a sliver of each table, already when it checks the foreign keys.
      `ANALYZE ${target} (${name})`,
    ],
  };
}

/** So that no tenant's query need read all tenants' rows. A partition gets its parent's. */
export function missingIndexes(
  tables: readonly Relation[],
  widened: readonly Key[],
  column: Column,
  scope: Scope,
): Step[] {
  const served = new Set(widened.flatMap((key) => (key.kind !== 'foreign key' && !key.partial ? key.table : [])));
  return tables
    .filter(
      (table) => !served.has(table.oid) && !parentsOf(table, scope.catalog).some(({ kind }) => kind === 'partitioned'),
    )
    .map((table) => ({
      label: `an index on ${displayName(table)}`,
      statements: [`CREATE INDEX ON ${quoteQualified(table)} (${quoteIdentifier(column.name)})`],
    }));
}
