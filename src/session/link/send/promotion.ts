import { performance } from 'node:perf_hooks';
import { isQuery, type Plan } from '../../../isolation/index.js';
import type { Run } from '../../statement/run.js';
import { SlowRuns } from './slow-runs.js';

// Most drivers send each query as an unnamed statement, which Postgres parses and plans every time. One that is seen
// often is run as a shared prepared statement instead.
//
// A prepared statement can be stale where a fresh one cannot. So this is done only for the first statement of a
// transaction, whose whole batch has arrived: if its Bind fails, nothing has happened yet, and it is sent again as written.

const HOT_AFTER = 3;

interface Heat {
  uses: number;
  readonly slow: SlowRuns;
}

const heatByPlan = new WeakMap<Plan, Heat>();

/** For a one-shot, that comes first in its transaction. */
export function mayPromote({ plan, target }: Run): boolean {
  if (!isQuery(plan) || plan.freezesTime || plan.heldBy || plan.effects.length > 0) return false;
  const heat = heatByPlan.get(plan);
  if (!heat) heatByPlan.set(plan, { uses: 1, slow: new SlowRuns() });
  if (!heat || ++heat.uses < HOT_AFTER) return false;
  return !heat.slow.demotes(target.tenant?.name, performance.now());
}

export function notePromotedRun({ plan, target }: Run, start: number, end: number): void {
  heatByPlan.get(plan)?.slow.note(target.tenant?.name, start, end);
}
