import type { Node } from '@pgsql/types';
import { required, stringsOf, unwrap } from '../../sql/ast.js';
import { conjunctSpans } from '../../sql/merge-extents.js';
import { allOf, type Sql, sql } from '../../sql/splicer.js';
import { type Span, spanOf, type Tokens } from '../../sql/tokens.js';
import type { Reference } from '../query/exposure.js';
import { mustWait } from '../query/guarded-table.js';
import { AS_CONDITION } from '../query/place.js';
import { walk } from '../query/walk.js';
import { bypassedConditions, type Target, targetFilter } from './target.js';

export interface Expression {
  readonly node: Node;
  readonly span: Span;
}

/**
 * Walks the condition by which a write finds its rows, and adds the target's filter to it. Each part that could fail on
 * the target's row waits for the filter. The rest is left in the open, so that Postgres can still use an index.
 * `runsLate` says that Postgres may well run other conditions before the filter. `add` is for a write with no condition.
 * Gives the filter.
 */
export function filterCondition(
  condition: Expression | undefined,
  runsLate: boolean,
  target: Target,
  add?: (guards: Sql) => void,
): Sql | undefined {
  const { text, draft } = target.place;
  const { exposure } = draft;
  walk(condition?.node, { ...target.place, ...AS_CONDITION });
  let inView: Sql | undefined;
  const ofView = exposure.gather(() => {
    inView = allOf(bypassedConditions(target));
  });
  const filter = targetFilter(target);

  draft.afterWalk(() => {
    const waits = (references: readonly Reference[]) =>
      filter !== undefined && mustWait(exposure.dangerFrom(references, target.item.rows), runsLate, draft);
    const afterFilter = sql`CASE WHEN ${filter ?? ''} THEN (`;
    const guards = allOf([filter, inView && waits(ofView) ? [afterFilter, inView, ') END'] : inView]);
    if (!guards) return;
    if (!condition) {
      add?.(guards);
      return;
    }
    if (waits(exposure.referencesIn(condition.node))) {
      // A side effect tells of a row by happening at all, whichever columns it reads.
      for (const { node, span } of draft.needsFences ? [condition] : partsOf(condition, text.tokens)) {
        if (waits(exposure.referencesIn(node))) text.wrap(span, afterFilter, ') END');
      }
    }
    text.wrap(condition.span, [guards, ' AND ('], ')');
  });
  return filter;
}

/** Its conjuncts. An equality comes as its two sides, so that it can stay one, and serve a hash join. */
function partsOf(condition: Expression, tokens: Tokens): Expression[] {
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
