import type { A_Expr, FuncCall, SubLink } from '@pgsql/types';
import { isUntyped, type NodeKind, stringsOf, unwrap } from '../../sql/ast.js';

/** Nodes that only pass values on, or choose between them. */
const PASSIVE = new Set<NodeKind>([
  'BoolExpr',
  'BooleanTest',
  'CaseExpr',
  'CaseWhen',
  'CoalesceExpr',
  'CollateClause',
  'ColumnRef',
  'GroupingFunc',
  'GroupingSet',
  'List',
  'MinMaxExpr',
  'NullTest',
  'ResTarget',
  'RowExpr',
  'SelectStmt',
  'SortBy',
  'WindowDef',
]);

const COMPARISONS = new Set(['=', '<>', '<', '<=', '>', '>=']);
const PATTERN_MATCHES = new Set(['~~', '!~~', '~~*', '!~~*']);
const AGGREGATES = new Set(['count', 'min', 'max', 'sum', 'avg', 'row_number', 'rank', 'dense_rank']);

/** Whether this node, given any row's values, can raise no error that shows them. Its children answer for themselves. */
export function isLeakproof(kind: NodeKind, node: object): boolean {
  if (kind === 'A_Expr') return isLeakproofOperation(node);
  if (kind === 'FuncCall') return AGGREGATES.has(stringsOf((node as FuncCall).funcname).join('.'));
  if (kind === 'SubLink') return stringsOf((node as SubLink).operName).every((name) => COMPARISONS.has(name));
  return PASSIVE.has(kind);
}

function isLeakproofOperation({ kind, name, rexpr }: A_Expr): boolean {
  const operator = stringsOf(name).join('.');
  if (kind?.includes('BETWEEN') || COMPARISONS.has(operator)) return true;
  return PATTERN_MATCHES.has(operator) && isUntyped(unwrap(rexpr, 'TypeCast')?.arg ?? rexpr);
}
