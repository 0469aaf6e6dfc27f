import type { ServerConnection } from '../../pool/server-connection.js';
import type { ServerStatement } from '../../pool/statement-cache.js';
import type { Bind } from '../../wire/bind.js';
import { writeDescribe, writeQuery } from '../../wire/frontend-messages.js';
import { SMALL_MESSAGE } from '../../wire/inbox.js';
import { limitOfOnlyRun } from '../../wire/look-ahead.js';
import { Subject } from '../../wire/message-types.js';
import type { Outbox } from '../../wire/outbox.js';
import { assumptionsStatement } from '../messages/assumption-checks.js';
import { type ClientStatement, promisedShape } from '../messages/client-names.js';
import type { OneShot } from '../messages/one-shot.js';
import type { SlotValues } from '../messages/parameters.js';
import { isPromoted } from '../messages/promotion.js';
import { serverStatement } from '../messages/server-statements.js';
import type { Run } from '../run.js';
import type { Session } from '../session.js';
import { Convoy, MAX_SEATS } from './convoy.js';
import { type Pace, paceOf } from './pace.js';
import { type Opening, Seat } from './seat.js';

// Each `waitsToRide…` is true if the session now waits, in a convoy or for a connection, and so its handler must stop.

/** A ride that is given up starts the statement's clock again, which must be lost in the limit. */
const SHORTEST_LIMIT_MS = 1000;
const QUERY: Opening = { message: 'query' };
const BIND: Opening = { message: 'bind' };

/** What a batch needs the server to have prepared, and with which result if the client has been promised one. */
interface Prepared {
  readonly statement: ServerStatement;
  readonly shape: string | undefined;
}

/** For a Query whose run has been admitted. */
export function waitsToRideQuery(session: Session, run: Run): boolean {
  const { inbox, encoding } = session.client;
  const pace = inbox.end === inbox.filled ? paceIfFit(session, run) : undefined;
  if (!pace) return false;
  return board(new Seat(session, run, pace, QUERY), undefined, (out) => writeQuery(out, run.text(), encoding));
}

export function waitsToRideOneShot(session: Session, { statement, run, bind, slots }: OneShot): boolean {
  const pace = paceIfFit(session, run);
  if (!pace || !isPromoted(run)) return false;
  return boardBound(new Seat(session, run, pace, { message: 'parse', statement }), statement, bind, slots);
}

/** For a Bind that has been admitted. */
export function waitsToRideBind(
  session: Session,
  run: Run,
  statement: ClientStatement,
  bind: Bind,
  slots: SlotValues,
): boolean {
  const { inbox } = session.client;
  const pace = statement.name !== '' && bind.portal === '' ? paceIfFit(session, run) : undefined;
  if (!pace || limitOfOnlyRun(inbox, inbox.end) === undefined) return false;
  return boardBound(new Seat(session, run, pace, BIND), statement, bind, slots);
}

/** The statement's pace, if it is a quick read that would be a whole transaction, and all else is ordinary. */
function paceIfFit({ lease, state, client, batch, sentBackIn }: Session, run: Run): Pace | undefined {
  const { tenant, limits, timeouts } = run.target;
  const fits =
    lease.free &&
    state.status === 'I' &&
    !state.tentative &&
    sentBackIn !== batch &&
    client.inbox.buffered <= SMALL_MESSAGE &&
    tenant?.state === 'active' &&
    // Those who are sent back must find room in the queue.
    limits.queueLength >= MAX_SEATS &&
    Math.min(run.limit.ms, timeouts.transaction, limits.queueWait) >= SHORTEST_LIMIT_MS &&
    !state.settings.has('transaction_timeout');
  const pace = fits ? paceOf(run.plan) : undefined;
  return pace?.isQuick ? pace : undefined;
}

function boardBound(seat: Seat, statement: ClientStatement, bind: Bind, slots: SlotValues): boolean {
  const { session, run } = seat;
  const { inbox, encoding } = session.client;
  const onServer = serverStatement(statement, run, session.lease.settings);
  return board(seat, { statement: onServer, shape: promisedShape(statement, run) }, (out) => {
    bind.write(out, onServer.name, slots, encoding);
    out.bytes(inbox.buffer, bind.end, inbox.filled);
  });
}

/** Without a convoy to join or start, the session waits for a connection or has one for its own use. */
function board(seat: Seat, prepared: Prepared | undefined, writeBatch: (out: Outbox) => void): boolean {
  const { session, run, pace } = seat;
  const { lease } = session;
  let convoy = Convoy.findBoarding(run.target, pace);
  if (!convoy || !isSetUp(convoy.server, seat, prepared)) {
    const server = lease.reserve(run.target);
    if (!server || !isSetUp(server, seat, prepared)) return lease.waiting;
    convoy = new Convoy(run.target, server);
  }
  // From here on, whatever the outbox holds may be discarded.
  session.client.out.flush();
  run.target.usage?.spend();
  const { assumptions } = run.plan;
  if (assumptions !== undefined)
    writeDescribe(convoy.server.out, Subject.Statement, assumptionsStatement(assumptions).name);
  convoy.add(seat, writeBatch);
  // Last, as it may hand a spare connection to another session, which then boards before this returns.
  lease.ride(seat, convoy.server);
  return true;
}

/** Whether the server needs nothing sent ahead of the statement. */
function isSetUp(server: ServerConnection, { session, run }: Seat, prepared: Prepared | undefined): boolean {
  if (!server.isUnder(session.lease.settings, run.context)) return false;
  const { assumptions } = run.plan;
  if (assumptions !== undefined && !server.statements.use(assumptionsStatement(assumptions))?.prepared) return false;
  if (!prepared) return true;
  const cached = server.statements.use(prepared.statement);
  return cached?.prepared === true && (prepared.shape === undefined || prepared.shape === cached.shape);
}
