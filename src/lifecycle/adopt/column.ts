import type { Column, Relation } from '../../catalog/catalog.js';
import { idInSetting } from '../../harden/tenant-policies.js';
import { displayName, type Scope, tenantColumn } from '../../isolation/index.js';
import { quoteIdentifier, quoteLiteral, quoteQualified } from '../../sql/quote.js';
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

/**
 * A constant default fills the rows without rewriting the table. The one that stays gives a trigger's rows to the tenant
 * that it runs for, and gives NULL, which fails, where there is no tenant.
 */
export function addColumn(table: Relation, column: Column, id: string, scope: Scope): Step {
  const [target, name] = [quoteQualified(table), quoteIdentifier(column.name)];
  const { type } = tenantColumn(table, column, scope);
  return {
    label: `column ${column.name} of ${displayName(table)}`,
    statements: [
      `ALTER TABLE ${target} ADD COLUMN ${name} ${type} NOT NULL DEFAULT ${quoteLiteral(id)}`,
      `ALTER TABLE ${target} ALTER COLUMN ${name} SET DEFAULT ${idInSetting(type)}`,
      // Otherwise the planner takes a tenant for a sliver of each table, already when it checks the foreign keys.
      `ANALYZE ${target} (${name})`,
    ],
  };
}
