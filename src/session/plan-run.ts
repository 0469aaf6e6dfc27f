import { type Batch, isQuery, isWork } from '../isolation/plan.js';
import { SqlError } from '../wire/sql-error.js';
import { Listening } from './listening.js';
import { Refused } from './refused.js';
import { Run } from './run.js';
import type { Session } from './session.js';
import type { SessionState } from './session-state.js';
import { PreparedNames, planExecution } from './sql-prepared.js';

const MAX_PARAMETERS = 65_535;
const MAX_SAVEPOINTS = 50_000;

/** Where a statement comes from, where that is not simply a Query of its own. */
export interface Origin {
  /** In a Parse: the parameter types that the client declared. */
  readonly types?: readonly number[];
  /** In a Query of several statements: where it starts, and what those before it will have done. */
  readonly offset?: number;
  readonly state?: SessionState;
  readonly names?: PreparedNames;
}

/** Plans a client's text. Throws its refusal, and returns undefined while the session must wait. */
export function planRun(session: Session, sql: string, origin: Origin): Run | Batch | undefined {
  const { view } = origin.state ?? session.state;
  const routed = session.router.route(sql, view);
  if (!routed) return undefined;
  const { target, denial } = routed;
  if (denial && routed.outcome.kind !== 'batch' && (routed.outcome.kind === 'refusal' || isWork(routed.outcome)))
    throw denial;
  const caller = { choice: session.router.choice, settings: view.visible };
  let outcome: typeof routed.outcome | undefined = routed.outcome;
  if (outcome.kind === 'plan' && outcome.executes !== undefined) {
    const source = (origin.names ?? new PreparedNames(session)).require(outcome.executes);
    outcome = planExecution(session, new Run(outcome, target, caller), source);
  }
  if (outcome?.kind === 'refusal') throw Refused.from(outcome, origin.offset);
  if (outcome?.kind !== 'plan') return outcome;
  const own = Math.max(outcome.parameters, origin.types?.length ?? 0);
  const bindsSlots = origin.types !== undefined && isQuery(outcome) && own + outcome.slots.length <= MAX_PARAMETERS;
  const run = new Run(outcome, target, caller, bindsSlots ? own + 1 : undefined);
  run.checkEncodable(session.client.encoding);
  return run;
}

/** Checks what a run would do to the session, once its changes are known. False while the session must wait. */
export function admitChanges(session: Session, run: Run, { state, names }: Origin): boolean {
  if (run.changes.length === 0) return true;
  if (!Listening.prepareFor(session, run)) return false;
  for (const change of run.changes) {
    if (change.kind === 'prepare' || change.kind === 'deallocate') (names ?? new PreparedNames(session)).admit(change);
    if (change.kind === 'savepoint' && (state ?? session.state).savepoints >= MAX_SAVEPOINTS) {
      throw new Refused('too_large', '54000', 'this transaction has too many savepoints', { hint: 'Release some.' });
    }
    // A BEGIN or a COMMIT may still be on its way.
    if (change.kind === 'discard-all' && session.lease.link?.drained === false)
      return session.lease.link.awaitReplies();
    if (change.kind === 'discard-all' && (state || session.state.status !== 'I')) {
      throw new SqlError('25001', 'DISCARD ALL cannot run inside a transaction block');
    }
  }
  return true;
}
