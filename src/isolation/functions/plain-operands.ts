import type { A_Expr, Node } from '@pgsql/types';
import { stringsOf, unwrap } from '../../sql/ast.js';
import type { Place } from '../query/place.js';
import { catalogColumn } from '../query/resolve.js';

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
  const column = catalogColumn(node, place);
  if (column) return [column.type];

  const { names, arrayBounds } = unwrap(node, 'TypeCast')?.typeName ?? {};
  const [name = '', schema = 'pg_catalog'] = stringsOf(names).reverse();
  const type = place.draft.scope.catalog.schemas.get('pg_catalog')?.types.get(name);
  // A temporary table's row type comes before a built-in of its name.
  const isShadowed = place.draft.scope.temporary?.has(name);
  return type && schema === 'pg_catalog' && !arrayBounds && !isShadowed ? [type.oid] : [];
}
