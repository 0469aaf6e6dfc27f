import { isQuery, type Plan } from '../../isolation/plan.js';
import type { CachedStatement } from '../../pool/statement-cache.js';
import { oneShotEnd } from '../../wire/look-ahead.js';
import type { Link } from '../link/link.js';
import type { Run } from '../run.js';
import type { Session } from '../session.js';

// Most drivers send each query as an unnamed statement, which Postgres parses and plans every time. One that is seen
// often is run as a shared prepared statement instead.
//
// A prepared statement can be stale where a fresh one cannot. So this is done only for the first statement of a
// transaction, whose whole batch has arrived: if its Bind fails, nothing has happened yet, and it is sent again as written.

const HOT_AFTER = 3;
/** Beside a run this long, planning is cheap, and a plan made for all tenants may be what makes it slow. */
const SLOW_MS = 10;
const SLOW_RUNS = 3;
const DEMOTED_FOR_MS = 60_000;
const MAX_TENANTS = 10_000;

interface Heat {
  uses: number;
  /** The tenants for whom its latest runs were slow. */
  readonly slow: Map<string | undefined, { runs: number; until: number }>;
}

const heatByPlan = new WeakMap<Plan, Heat>();

/** A promoted statement's batch, from its Bind on, until that Bind has succeeded. */
export interface Replay {
  readonly messages: Buffer;
  readonly cached: CachedStatement;
}

/** For a Parse of the unnamed statement, by a client that has no server yet. */
export function mayPromote({ client, state }: Session, { plan, target }: Run): boolean {
  if (!isQuery(plan) || plan.freezesTime || plan.effects.length > 0 || state.status === 'E') return false;
  const heat = heatByPlan.get(plan);
  if (!heat) heatByPlan.set(plan, { uses: 1, slow: new Map() });
  if (!heat || ++heat.uses < HOT_AFTER || oneShotEnd(client.inbox, client.inbox.end) !== client.inbox.filled)
    return false;
  const until = heat.slow.size > 0 ? heat.slow.get(target.tenant?.name)?.until : undefined;
  return until === undefined || until < performance.now();
}

export function notePromotedRun({ plan, target }: Run, ms: number): void {
  const slow = heatByPlan.get(plan)?.slow;
  if (!slow || (ms < SLOW_MS && slow.size === 0)) return;
  const tenant = target.tenant?.name;
  if (ms < SLOW_MS) {
    slow.delete(tenant);
    return;
  }
  if (slow.size >= MAX_TENANTS) slow.clear();
  const runs = (slow.get(tenant)?.runs ?? 0) + 1;
  slow.set(tenant, { runs, until: runs >= SLOW_RUNS ? performance.now() + DEMOTED_FOR_MS : 0 });
}

/** After a promoted Bind has failed: hides the rest of its batch, and puts the client's messages back. */
export function replayAsWritten({ client, names }: Session, link: Link, { messages, cached }: Replay): void {
  cached.prepared = false;
  names.forgetPortals();
  if (names.confirmedUnnamed) names.confirmedUnnamed.promotedIn = -1;
  link.queue.unwind();
  if (link.queue.head) link.queue.head.hidden = true;
  link.doubtContext();
  // Undoes the BEGIN that was sent for the client, if there was one. It is sent again with the next attempt.
  if (link.status !== 'I') {
    link.expectInQuery(true).critical = true;
    link.query('ROLLBACK', true);
  }
  link.awaitReplies();
  client.inbox.putBack(messages);
}
