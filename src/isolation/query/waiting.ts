import type { Node } from '@pgsql/types';
import { firstLocation, required, stringsOf, unwrap } from '../../sql/ast.js';
import { queryCondition } from '../../sql/extents.js';
import { conjunctSpans } from '../../sql/merge-extents.js';
import { allOf, type Splicer, type Sql, sql } from '../../sql/splicer.js';
import { type Span, spanOf, type Tokens } from '../../sql/tokens.js';
import type { FromItem } from './place.js';
import type { InQuery } from './resolve.js';

// A part of a condition that could fail on another's row waits for the filter inside a CASE. The other parts stay in
// the open, where Postgres can use an index for them.

export interface Expression {
  readonly node: Node;
  readonly span: Span;
}

export function waitFor(filter: Sql, span: Span, text: Splicer): void {
  text.wrap(span, sql`CASE WHEN ${filter} THEN (`, ') END');
}

/** For a query's WHERE, and those of its tables that nothing else endangers, which so need no fence. */
export function waitInWhere(node: Node, { draft, text, level }: InQuery): void {
  const { exposure } = draft;
  draft.afterWalk(() => {
    const tables = level.roots
      .flatMap(namedTables)
      .filter(({ rows, awaited }) => awaited?.(exposure.dangerInWhere(rows)));
    if (tables.length === 0) return;
    const condition = { node, span: queryCondition(text.tokens, firstLocation(node)) };
    for (const part of partsOf(condition, text.tokens)) {
      const dangerTo = exposure.dangersFrom(exposure.referencesIn(part.node));
      const filter = allOf(tables.map(({ rows, awaited }) => awaited?.(dangerTo(rows))));
      if (filter) waitFor(filter, part.span, text);
    }
  });
}

const namedTables = (item: FromItem): FromItem[] =>
  item.name === undefined && item.sides ? item.sides.flatMap(namedTables) : [item];

/** Its conjuncts. An equality comes as its two sides, so that it can stay one, and serve a hash join. */
export function partsOf(condition: Expression, tokens: Tokens): Expression[] {
  const conjunction = unwrap(condition.node, 'BoolExpr');
  const parts = conjunction?.boolop === 'AND_EXPR' ? required(conjunction.args) : [condition.node];
  const spans = conjunctSpans(tokens, condition.span);
  if (spans.length !== parts.length) return [condition];
  return parts.flatMap((node, index) => {
    const span = required(spans[index]);
    const { kind, name, lexpr, rexpr, location } = unwrap(node, 'A_Expr') ?? {};
    const isEquality = kind === 'AEXPR_OP' && stringsOf(name).join('.') === '=' && tokens.is(tokens.at(location), '=');
    if (!isEquality || !lexpr || !rexpr || 'RowExpr' in lexpr || 'RowExpr' in rexpr) return [{ node, span }];
    return [
      { node: lexpr, span: spanOf(span.first, tokens.at(location) - 1) },
      { node: rexpr, span: spanOf(tokens.at(location) + 1, span.last) },
    ];
  });
}
