import { allOf, type Sql, sql } from '../../sql/splicer.js';
import type { Reference } from '../query/exposure.js';
import { mustWait } from '../query/guarded-table.js';
import { AS_CONDITION } from '../query/place.js';
import { type Expression, partsOf, waitFor } from '../query/waiting.js';
import { walk } from '../query/walk.js';
import { bypassedConditions, targetFilter, type WriteTarget } from './target.js';

/**
 * Walks the condition by which a write finds its rows, and adds the target's filter to it. Each part that could fail on
 * the target's row waits for the filter. The rest is left in the open, so that Postgres can still use an index.
 * `runsLate` says that Postgres may well run other conditions before the filter. `add` is for a write with no condition.
 * Gives the filter.
 */
export function filterCondition(
  condition: Expression | undefined,
  runsLate: boolean,
  target: WriteTarget,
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
      filter !== undefined && mustWait(exposure.dangersFrom(references)(target.item.rows), runsLate, draft);
    const afterFilter = sql`CASE WHEN ${filter ?? ''} THEN (`;
    const guards = allOf([filter, inView && waits(ofView) ? [afterFilter, inView, ') END'] : inView]);
    if (!guards) return;
    if (!condition) {
      add?.(guards);
      return;
    }
    if (filter && waits(exposure.referencesIn(condition.node))) {
      // A side effect tells of a row by happening at all, whichever columns it reads.
      for (const { node, span } of draft.needsFences ? [condition] : partsOf(condition, text.tokens)) {
        if (waits(exposure.referencesIn(node))) waitFor(filter, span, text);
      }
    }
    text.wrap(condition.span, [guards, ' AND ('], ')');
  });
  return filter;
}
