import { performance } from 'node:perf_hooks';
import { isQuery, type Plan } from '../../isolation/index.js';
import type { CachedStatement, ServerStatement } from '../../pool/statement-cache.js';
import { Backend } from '../../wire/message-types.js';
import type { Link } from '../link/link.js';
import type { Run } from '../run.js';
import type { Session } from '../session.js';
import { startOver } from './assumption-checks.js';
import { type OneShot, sendOneShot } from './one-shot.js';
import { prepare } from './server-statements.js';
import { SlowRuns } from './slow-runs.js';

// Most drivers send each query as an unnamed statement, which Postgres parses and plans every time. One that is seen
// often is run as a shared prepared statement instead.
//
// A prepared statement can be stale where a fresh one cannot. So this is done only for the first statement of a
// transaction, whose whole batch has arrived: if its Bind fails, nothing has happened yet, and it is sent again as written.

const HOT_AFTER = 3;
const PARSE_COMPLETE = Buffer.from([Backend.ParseComplete, 0, 0, 0, 4]);

interface Heat {
  uses: number;
  readonly slow: SlowRuns;
}

const heatByPlan = new WeakMap<Plan, Heat>();

/** A promoted statement's batch, from its Bind on, until that Bind has succeeded. */
export interface Replay {
  readonly buffer: Buffer;
  readonly start: number;
  readonly end: number;
  readonly cached: CachedStatement;
}

/** For a one-shot, by a client that had no server before it. */
export function mayPromote({ state }: Session, { plan, target }: Run): boolean {
  if (!isQuery(plan) || plan.freezesTime || plan.effects.length > 0 || state.status === 'E') return false;
  const heat = heatByPlan.get(plan);
  if (!heat) heatByPlan.set(plan, { uses: 1, slow: new SlowRuns() });
  if (!heat || ++heat.uses < HOT_AFTER) return false;
  return !heat.slow.demotes(target.tenant?.name, performance.now());
}

/** Whether the statement is hot, and its shared plan has served this tenant well. */
export function isPromoted({ plan, target }: Run): boolean {
  const heat = heatByPlan.get(plan);
  return heat !== undefined && heat.uses >= HOT_AFTER && !heat.slow.demotes(target.tenant?.name, performance.now());
}

export function sendPromoted(session: Session, link: Link, shot: OneShot, onServer: ServerStatement): void {
  const { client, names } = session;
  const { statement, run } = shot;
  const cached = link.server.statements.use(onServer);
  run.promoted = true;
  link.barrierAfterBatch = true;
  if (!cached?.prepared) {
    prepare(link, onServer, run, client.encoding, false).parse.settled = names.replaceUnnamed(statement);
    sendOneShot(session, link, shot, onServer.name);
    return;
  }
  if (link.drained) {
    client.out.bytes(PARSE_COMPLETE);
    link.repliesFollow = true;
    names.settleUnnamed(statement);
  } else {
    const parsed = link.expect('nothing', false);
    parsed.supply = PARSE_COMPLETE;
    parsed.settled = names.replaceUnnamed(statement);
  }
  const { buffer, end: start, filled: end } = client.inbox;
  sendOneShot(session, link, shot, onServer.name).replay = { buffer, start, end, cached };
}

export function notePromotedRun({ plan, target }: Run, start: number, end: number): void {
  heatByPlan.get(plan)?.slow.note(target.tenant?.name, start, end);
}

/** After a promoted Bind has failed: hides the rest of its batch, and puts the client's messages back. */
export function replayAsWritten(session: Session, link: Link, { buffer, start, end, cached }: Replay): void {
  cached.prepared = false;
  startOver(session, link);
  session.client.inbox.putBack(buffer.subarray(start, end));
}
