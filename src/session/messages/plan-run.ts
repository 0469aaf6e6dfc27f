import { performance } from 'node:perf_hooks';
import { type Batch, isHarmlessMember, isQuery, isWork, routinesOfDeclared } from '../../isolation/index.js';
import { Refused, statementTooLarge, transactionAborted } from '../../routing/refused.js';
import { SqlError } from '../../wire/sql-error.js';
import type { Routed } from '../decide/router.js';
import { Listening } from '../listening.js';
import { checkRoleSettings } from '../role-settings.js';
import { Run } from '../run.js';
import type { Session } from '../session.js';
import type { SessionState } from '../session-state.js';
import { PreparedNames, planExecution, rawName } from './sql-prepared.js';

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
  if (!origin.offset && routed.outcome.kind !== 'batch') {
    checkTransaction(session, routed);
  }
  if (sql.length * 3 > target.limits.statementSize && Buffer.byteLength(sql) > target.limits.statementSize)
    throw statementTooLarge();
  if (denial && routed.outcome.kind !== 'batch' && (routed.outcome.kind === 'refusal' || isWork(routed.outcome)))
    throw denial;
  const caller = { choice: session.router.choice, settings: view.visible, sql };
  let outcome: typeof routed.outcome | undefined = routed.outcome;
  if (outcome.kind === 'plan' && outcome.executes !== undefined) {
    const source = (origin.names ?? new PreparedNames(session)).require(outcome.executes);
    outcome = planExecution(session, new Run(outcome, target, caller), source);
  }
  if (outcome?.kind === 'refusal') throw Refused.from(outcome, origin.offset);
  if (outcome?.kind !== 'plan') return outcome;
  if (outcome.exemption && origin.types && !routinesOfDeclared(origin.types, target.scope).every(isHarmlessMember))
    outcome = { ...outcome, exemption: undefined };
  const own = Math.max(outcome.parameters, origin.types?.length ?? 0);
  const bindsSlots = origin.types !== undefined && isQuery(outcome) && own + outcome.slots.length <= MAX_PARAMETERS;
  const run = new Run(outcome, target, caller, bindsSlots ? own + 1 : undefined);
  checkRoleSettings(session, run, !origin.state);
  run.checkEncodable(session.client.encoding);
  return run;
}

/** Tells the client if its transaction has been rolled back for it, and keeps a failed one from taking a server. */
function checkTransaction(session: Session, { outcome, target }: Routed): void {
  const { state, lease, clock } = session;
  if (state.status === 'I' && !session.rolledBackFor) return;
  if (state.status === 'T' && !lease.link) {
    const error = clock.check(target, performance.now(), clock.answered);
    // From here on it is not the client that keeps the transaction waiting.
    clock.answered = Number.POSITIVE_INFINITY;
    if (error) session.abortTransaction(error);
  }
  const error = session.takeRollbackCause();
  const ending = outcome.kind === 'plan' ? outcome.effects[0]?.kind : undefined;
  if (ending === 'rollback') return;
  // As in Postgres, a COMMIT that fails ends the transaction.
  if (error && ending === 'commit') state.ready('I');
  if (error) throw error;
  if (state.status === 'E' && !lease.link && outcome.kind === 'plan' && isWork(outcome)) throw transactionAborted();
}

/** Checks what a run would do to the session, once its changes are known. False while the session must wait. */
export function admitChanges(session: Session, run: Run, { state, names }: Origin): boolean {
  const { cursor } = run.plan;
  if (cursor?.kind === 'run') {
    const query =
      (state ?? session.state).cursor(cursor.name) ?? session.names.portal(rawName(session, cursor.name))?.run;
    if (query) run.continues(query);
  }
  checkRoleSettings(session, run, !state);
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
