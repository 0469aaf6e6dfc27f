import type { Node } from '@pgsql/types';
import { kindOf, required, someNode, stringsOf, unwrap } from '../../sql/ast.js';
import { conjunctSpans } from '../../sql/merge-extents.js';
import { type Sql, sql } from '../../sql/splicer.js';
import { type Span, spanOf } from '../../sql/tokens.js';
import { isLeakproof } from '../query/leakproof.js';
import { columnBeneath } from '../views/layers.js';
import type { Target } from './target.js';

/**
 * Makes each part of MERGE's ON that could fail on the target's row wait for the filter. The rest is left in the
 * open, and an equality stays one, so that Postgres can still use an index or a hash.
 */
export function fenceJoin(condition: Node, span: Span, filter: Sql, target: Target): void {
  const { text } = target.place;
  const { tokens } = text;
  const fence = (part: Node, at: Span) => {
    if (mayFailOnRow(part, target)) text.wrap(at, sql`CASE WHEN ${filter} THEN (`, ') END');
  };

  const conjunction = unwrap(condition, 'BoolExpr');
  const parts = conjunction?.boolop === 'AND_EXPR' ? required(conjunction.args) : [condition];
  const spans = conjunctSpans(tokens, span);
  if (spans.length !== parts.length) {
    fence(condition, span);
    return;
  }
  parts.forEach((part, index) => {
    const { first, last } = required(spans[index]);
    const { kind, name, lexpr, rexpr, location } = unwrap(part, 'A_Expr') ?? {};
    const isEquality = kind === 'AEXPR_OP' && stringsOf(name).join('.') === '=' && tokens.is(tokens.at(location), '=');
    if (!isEquality || !lexpr || !rexpr || 'RowExpr' in lexpr || 'RowExpr' in rexpr) {
      fence(part, spanOf(first, last));
      return;
    }
    fence(lexpr, spanOf(first, tokens.at(location) - 1));
    fence(rexpr, spanOf(tokens.at(location) + 1, last));
  });
}

function mayFailOnRow(expression: Node, { item, redirect }: Target): boolean {
  const isOfRow = (node: Node) => {
    if (!('ColumnRef' in node)) return false;
    const [column, table] = (node.ColumnRef.fields ?? []).map((field) => unwrap(field, 'String')?.sval).reverse();
    return table === undefined ? column === item.name || item.columns().names.includes(column) : table === item.name;
  };
  const isComputed = (node: Node) => {
    const name = unwrap(unwrap(node, 'ColumnRef')?.fields?.at(-1), 'String')?.sval;
    return redirect !== undefined && isOfRow(node) && columnBeneath(redirect.layers, name ?? '') === undefined;
  };
  return someNode(expression, (node) => {
    if (isLeakproof(required(kindOf(node)), required(Object.values(node)[0]))) return isComputed(node);
    return someNode(node, isOfRow) || 'skip';
  });
}
