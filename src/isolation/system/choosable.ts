import type { Relation } from '../../catalog/catalog.js';
import { unwrap } from '../../sql/ast.js';
import type { Scope } from '../scope.js';
import { nodeAt, type Site, type Surroundings } from './surroundings.js';

const SCHEMA_LISTS = ['pg_namespace', 'schemata'];
const TYPE_CATALOGS = ['pg_type', 'pg_range', 'pg_enum', 'pg_attribute', 'pg_class', 'pg_namespace'];

/**
 * Whether this catalog also shows the schemas of the tenants that the login may choose. They are listed for one that
 * manages them. And a driver that has met a type's oid asks about it in a statement that names no tenant. A dump
 * would take them for its own.
 */
export function showsChoosable({ name }: Relation, tree: Surroundings, scope: Scope): boolean {
  if (!scope.choosable || scope.pathIsEmpty) return false;
  if (scope.manageTenants && SCHEMA_LISTS.includes(name)) return true;
  const readsTypes = tree.all('RangeVar').some((table) => nodeAt(table, 'RangeVar')?.relname === 'pg_type');
  return TYPE_CATALOGS.includes(name) && readsTypes && tree.references('oid').some(isComparedWithValues);
}

export function isComparedWithValues({ parent, field }: Site): boolean {
  const { name, lexpr, rexpr } = nodeAt(parent, 'A_Expr') ?? {};
  const other = field === 'lexpr' ? rexpr : lexpr;
  return unwrap(name?.at(-1), 'String')?.sval === '=' && !unwrap(other, 'ColumnRef');
}
