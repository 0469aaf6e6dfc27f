import type { A_Expr, ColumnRef, Node } from '@pgsql/types';
import { stringsOf, unwrap } from '../../sql/ast.js';
import type { FromItem, Place } from '../query/place.js';

const OIDS = { bool: 16, int4: 23 } as const;
const BINARY_KINDS: readonly A_Expr['kind'][] = [
  'AEXPR_OP',
  'AEXPR_LIKE',
  'AEXPR_ILIKE',
  'AEXPR_DISTINCT',
  'AEXPR_NOT_DISTINCT',
];

/**
 * Whether a built-in operator matches both operands' types exactly, so that Postgres looks at no other. A parameter's
 * type is not plain: the client may declare any.
 */
export function isPlainlyBuiltIn({ kind, name, lexpr, rexpr }: A_Expr, place: Place): boolean {
  const [symbol = '', qualified] = stringsOf(name);
  if (qualified !== undefined || !BINARY_KINDS.includes(kind)) return false;
  // Postgres first takes a bare string to be of the other operand's type.
  const lefts = typesOf(isBareString(lexpr) ? rexpr : lexpr, place);
  const rights = typesOf(isBareString(rexpr) ? lexpr : rexpr, place);
  const builtIns = place.draft.scope.catalog.schemas.get('pg_catalog')?.operators.get(symbol) ?? [];
  const hasBuiltIn = (left: number, right: number) =>
    builtIns.some((each) => each.routine.builtIn && each.left === left && each.right === right);
  return lefts.length * rights.length > 0 && lefts.every((left) => rights.every((right) => hasBuiltIn(left, right)));
}

const isBareString = (node: Node | undefined) => unwrap(node, 'A_Const')?.sval !== undefined;

/** The types that it may have. None if that takes inference. */
function typesOf(node: Node | undefined, place: Place): number[] {
  const constant = unwrap(node, 'A_Const');
  if (constant?.ival) return [OIDS.int4];
  if (constant?.boolval) return [OIDS.bool];
  const reference = unwrap(node, 'ColumnRef');
  if (reference) return columnTypes(reference, place);

  const { names, arrayBounds } = unwrap(node, 'TypeCast')?.typeName ?? {};
  const [name = '', schema = 'pg_catalog'] = stringsOf(names).reverse();
  const type = place.draft.scope.catalog.schemas.get('pg_catalog')?.types.get(name);
  // A temporary table's row type comes before a built-in of its name.
  const isShadowed = place.draft.scope.temporary?.has(name);
  return type && schema === 'pg_catalog' && !arrayBounds && !isShadowed ? [type.oid] : [];
}

const leavesOf = (item: FromItem): FromItem[] => item.sides?.flatMap(leavesOf) ?? [item];

/** If only tables could supply the column, its type is that of some column of its name in the statement's tables. */
function columnTypes({ fields = [] }: ColumnRef, { draft, level }: Place): number[] {
  const [name, qualifier] = fields.map((field) => unwrap(field, 'String')?.sval).reverse();
  // A column list after an alias, which gives a column another's name, counts as using whole rows.
  if (name === undefined || fields.length > 2 || draft.itemNames.has(name) || draft.reach.usesWholeRows) return [];
  let found = false;
  for (let current = level; current; current = current.outer) {
    if (current.hasUnnamedItem) return [];
    const items = qualifier === undefined ? current.roots.flatMap(leavesOf) : (current.byName.get(qualifier) ?? []);
    for (const item of items) {
      const { names, complete } = item.columns();
      if (qualifier === undefined && complete && !names.includes(name)) continue;
      if (!item.table || !names.includes(name)) return [];
      found = true;
    }
  }
  const columns = found ? [...draft.reach.relations].flatMap((relation) => relation.columns) : [];
  return [...new Set(columns.filter((column) => column.name === name).map(({ type }) => type))];
}
