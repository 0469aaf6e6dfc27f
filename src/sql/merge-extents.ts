import type { RangeVar } from '@pgsql/types';
import { seekOutsideCase, tableSpan } from './extents.js';
import { type Span, spanOf, type Tokens } from './tokens.js';

export interface MergeClauseExtent {
  /** From WHEN up to its condition, or to THEN. */
  readonly head: Span;
  readonly condition: Span | undefined;
  /** What follows THEN. */
  readonly action: Span;
}

/** The join's condition and the WHEN clauses of the MERGE that has this target. */
export function mergeExtent(tokens: Tokens, target: RangeVar): { condition: Span; clauses: MergeClauseExtent[] } {
  // The source may be a join, with an ON of its own. MERGE's is the last.
  let on = tableSpan(tokens, target).last;
  let when = seekOutsideCase(tokens, on + 1, 'on', 'when');
  while (tokens.is(when, 'on')) [on, when] = [when, seekOutsideCase(tokens, when + 1, 'on', 'when')];
  const condition = spanOf(on + 1, when - 1);

  const clauses: MergeClauseExtent[] = [];
  while (tokens.is(when, 'when')) {
    const afterHead = tokens.seek(when, 'and', 'then');
    const then = seekOutsideCase(tokens, afterHead, 'then');
    const next = seekOutsideCase(tokens, then, 'when', 'returning');
    clauses.push({
      head: spanOf(when, afterHead - 1),
      condition: afterHead < then ? spanOf(afterHead + 1, then - 1) : undefined,
      action: spanOf(then + 1, next - 1),
    });
    when = next;
  }
  return { condition, clauses };
}

/** The operands of a condition's ANDs, however it is bracketed, each without brackets of its own. */
export function conjunctSpans(tokens: Tokens, whole: Span): Span[] {
  const { first, last } = unbracketed(tokens, whole);
  const spans: Span[] = [];
  let start = first;
  for (let at = first, inBetween = false; ; at += 1) {
    at = seekOutsideCase(tokens, at, 'and', 'or', 'between', 'when');
    if (at > last) break;
    if (tokens.is(at, 'or')) return [spanOf(first, last)];
    if (tokens.is(at, 'and') && !inBetween) {
      // The parser merges only a leading conjunction into the one around it.
      const span = spanOf(start, at - 1);
      spans.push(...(start === first ? conjunctSpans(tokens, span) : [unbracketed(tokens, span)]));
      start = at + 1;
    }
    inBetween = tokens.is(at, 'between');
  }
  return [...spans, unbracketed(tokens, spanOf(start, last))];
}

/** A subquery keeps its brackets. */
function unbracketed(tokens: Tokens, span: Span): Span {
  let { first, last } = span;
  const holdsQuery = () => ['select', 'with', 'values', 'table'].some((word) => tokens.is(first + 1, word));
  const holdsClauses = () => tokens.seek(first + 1, ',', 'union', 'intersect', 'except', 'order', 'limit') < last;
  while (tokens.is(first, '(') && tokens.partner(first) === last && !holdsQuery() && !holdsClauses()) {
    [first, last] = [first + 1, last - 1];
  }
  return spanOf(first, last);
}
