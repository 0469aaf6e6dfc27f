import {
  type Batch,
  isHarmlessMember,
  isQuery,
  isWork,
  type Outcome,
  routinesOfDeclared,
} from '../../isolation/index.js';
import { Refused, statementTooLarge } from '../../routing/refused.js';
import { SqlError } from '../../wire/sql-error.js';
import { rawName, statementBytes } from '../statement/prepared.js';
import { type Change, Run } from '../statement/run.js';
import { FOR_REPLIES, Wait } from '../statement/wait.js';
import { errandInBlock } from './errands.js';
import { checkRoleSettings } from './role-settings.js';
import { SessionFacts } from './session-facts.js';
import type { Situation, TransactionState } from './situation.js';
import { PreparedNames, planExecution } from './sql-prepared.js';

const MAX_PARAMETERS = 65_535;
const MAX_SAVEPOINTS = 50_000;
const SHORT_SETTING = 256;
const LASTING: ReadonlySet<Change['kind']> = new Set(['savepoint', 'listen', 'create-temporary', 'define']);

/** Where a statement comes from, where that is not simply a Query of its own. */
export interface Origin {
  /** In a Parse: the parameter types that the client declared. */
  readonly types?: readonly number[];
  /** In a Query of several statements: where it starts, and what those before it will have done. */
  readonly offset?: number;
  readonly state?: TransactionState;
  readonly names?: PreparedNames;
}

/** Plans a client's text. Throws its refusal. */
export function planRun(situation: Situation, sql: string, origin: Origin): Run | Batch | Wait {
  const { view } = origin.state ?? situation.state;
  const routed = situation.router.route(sql, view);
  if (routed instanceof Wait) return routed;
  const { target, denial } = routed;
  // The tables may be others when the pause is over.
  const pause = routed.outcome.kind === 'refusal' ? situation.lease.waitForResume(target) : undefined;
  if (pause) return pause;
  if (!origin.offset && routed.outcome.kind !== 'batch') situation.checkTransaction(routed);
  if (sql.length * 3 > target.limits.statementSize && Buffer.byteLength(sql) > target.limits.statementSize)
    throw statementTooLarge();
  if (denial && routed.outcome.kind !== 'batch' && (routed.outcome.kind === 'refusal' || isWork(routed.outcome)))
    throw denial;
  const facts = new SessionFacts(situation, origin);
  const caller = { choice: situation.router.choice, settings: view.visible, sql, facts };
  let outcome: Outcome | Wait = routed.outcome;
  if (outcome.kind === 'plan' && outcome.executes !== undefined) {
    const source = (origin.names ?? new PreparedNames(situation)).require(outcome.executes);
    outcome = planExecution(situation.router, new Run(outcome, target, caller), source);
  }
  if (outcome.kind === 'refusal') throw Refused.from(outcome, origin.offset);
  if (outcome.kind !== 'plan') return outcome;
  if (!facts.settle(outcome)) return FOR_REPLIES;
  if (outcome.exemption && origin.types && !routinesOfDeclared(origin.types, target.scope).every(isHarmlessMember))
    outcome = { ...outcome, exemption: undefined };
  const own = Math.max(outcome.parameters, origin.types?.length ?? 0);
  const bindsSlots = origin.types !== undefined && isQuery(outcome) && own + outcome.slots.length <= MAX_PARAMETERS;
  const run = new Run(outcome, target, caller, bindsSlots ? own + 1 : undefined);
  situation.router.planning?.time(run, origin.state !== undefined);
  checkRoleSettings(situation, run, !origin.state);
  run.checkEncodable(situation.client.encoding);
  if (origin.state) return run;
  const { bytes } = run;
  // It may be kept as well as run, and what is in flight must not be why that is refused.
  if (situation.room.mustWaitFor(3 * bytes)) return FOR_REPLIES;
  situation.room.plan(bytes);
  return run;
}

/** Throws unless the tenant has room for a prepared statement of this size, and for its plan. */
export function checkRoomToKeep(bytes: number, run: Run): void {
  const { memory } = run.target;
  const refusal = memory.refusal(bytes + (memory.shares(run.plan) ? 0 : run.bytes), 'a prepared statement');
  if (refusal) throw refusal;
}

/** Whether the proxy holds more afterwards. Short settings pass, as drivers cannot connect without them. */
function outlasts(change: Change): boolean {
  if (change.kind === 'set') return !change.local && (change.written?.length ?? 0) > SHORT_SETTING;
  return change.kind === 'cursor' ? change.run !== undefined : LASTING.has(change.kind);
}

/** Checks what a run would do to the session, once its changes are known. */
export function admitChanges(situation: Situation, run: Run, origin: Origin): Wait | undefined {
  const { state = situation.state, names } = origin;
  const { cursor } = run.plan;
  if (cursor?.kind === 'run') {
    const query =
      state.cursor(cursor.name) ?? situation.names.portal(rawName(cursor.name, situation.client.encoding))?.run;
    if (query) run.continues(query);
  }
  checkRoleSettings(situation, run, !origin.state);
  for (const change of run.changes) {
    if (origin.state && (change.kind === 'cancel' || change.kind === 'manage')) throw errandInBlock(change, run);
    if (change.kind === 'prepare') checkRoomToKeep(statementBytes(change), run);
    else if (outlasts(change)) situation.room.require(run.bytes, "the session's state");
    // The end of an earlier batch gives up every channel that the client does not have by then.
    if (change.kind === 'listen' && situation.lease.owesReplies) return FOR_REPLIES;
    const subscribing = change.kind === 'listen' ? situation.subscribe(change.channel) : undefined;
    if (subscribing) return subscribing;
    if (change.kind === 'prepare' || change.kind === 'deallocate')
      (names ?? new PreparedNames(situation)).admit(change);
    if (change.kind === 'savepoint' && state.savepoints >= MAX_SAVEPOINTS) {
      throw new Refused('too_large', '54000', 'this transaction has too many savepoints', { hint: 'Release some.' });
    }
    // A BEGIN or a COMMIT may still be on its way.
    if (change.kind === 'discard-all' && situation.lease.owesReplies) return FOR_REPLIES;
    if (change.kind === 'discard-all' && (origin.state || state.status !== 'I')) {
      throw new SqlError('25001', 'DISCARD ALL cannot run inside a transaction block');
    }
  }
  return undefined;
}
