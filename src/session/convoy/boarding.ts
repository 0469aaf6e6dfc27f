import type { ServerConnection } from '../../pool/server-connection.js';
import type { ServerStatement } from '../../pool/statement-cache.js';
import type { Bind } from '../../wire/bind.js';
import { writeQuery } from '../../wire/frontend-messages.js';
import { SMALL_MESSAGE } from '../../wire/inbox.js';
import { limitOfOnlyRun } from '../../wire/look-ahead.js';
import type { Outbox } from '../../wire/outbox.js';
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

// Each `board…` returns true if the session now waits, in a convoy or for a connection, and so its handler must stop.

/** A ride that is given up starts the statement's clock again, which must be lost in the limit. */
const SHORTEST_LIMIT_MS = 1000;
const QUERY: Opening = { message: 'query' };
const BIND: Opening = { message: 'bind' };

/** For a Query whose run has been admitted. */
export function boardQuery(session: Session, run: Run): boolean {
  const { inbox, encoding } = session.client;
  const pace = inbox.end === inbox.filled ? paceIfFit(session, run) : undefined;
  if (!pace) return false;
  const text = run.text();
  const out = takeSeat(session, run, pace, QUERY);
  if (out) writeQuery(out, text, encoding);
  return session.lease.occupied;
}

export function boardOneShot(session: Session, { statement, run, bind, slots }: OneShot): boolean {
  const pace = paceIfFit(session, run);
  if (!pace || !isPromoted(run)) return false;
  return boardBound(session, run, pace, { message: 'parse', statement }, statement, bind, slots);
}

/** For a Bind that has been admitted. */
export function boardBind(
  session: Session,
  run: Run,
  statement: ClientStatement,
  bind: Bind,
  slots: SlotValues,
): boolean {
  const { inbox } = session.client;
  const pace = statement.name !== '' && bind.portal === '' ? paceIfFit(session, run) : undefined;
  if (!pace || limitOfOnlyRun(inbox, inbox.end) === undefined) return false;
  return boardBound(session, run, pace, BIND, statement, bind, slots);
}

function boardBound(
  session: Session,
  run: Run,
  pace: Pace,
  opening: Opening,
  statement: ClientStatement,
  bind: Bind,
  slots: SlotValues,
): boolean {
  const { inbox, encoding } = session.client;
  const onServer = serverStatement(statement, run, session.lease.settings);
  const out = takeSeat(session, run, pace, opening, onServer, promisedShape(statement, run));
  if (out) {
    bind.write(out, onServer.name, slots, encoding);
    out.bytes(inbox.buffer, bind.end, inbox.filled);
  }
  return session.lease.occupied;
}

/** The statement's pace, if it is a quick read that would be a whole transaction, and all else is ordinary. */
function paceIfFit({ lease, state, client, batch, sentBackIn }: Session, run: Run): Pace | undefined {
  const { tenant, limits } = run.target;
  const fits =
    lease.free &&
    state.status === 'I' &&
    !state.tentative &&
    sentBackIn !== batch &&
    client.inbox.buffered <= SMALL_MESSAGE &&
    tenant?.state === 'active' &&
    // Those who are sent back must find room in the queue.
    limits.queueLength >= MAX_SEATS &&
    Math.min(run.limit.ms, limits.queueWait) >= SHORTEST_LIMIT_MS;
  const pace = fits ? paceOf(run.plan) : undefined;
  return pace?.isQuick ? pace : undefined;
}

/** Returns where to write the batch. Without a seat, the session waits for a connection or has one for its own use. */
function takeSeat(
  session: Session,
  run: Run,
  pace: Pace,
  opening: Opening,
  statement?: ServerStatement,
  shape?: string,
): Outbox | undefined {
  const { lease } = session;
  let convoy = Convoy.findBoarding(run.target, pace);
  if (!convoy || !isSetUp(convoy.server, session, run, statement, shape)) {
    const server = lease.reserve(run.target);
    if (!server || !isSetUp(server, session, run, statement, shape)) return undefined;
    convoy = new Convoy(run.target, server);
  }
  // From here on, whatever the outbox holds may be discarded.
  session.client.out.flush();
  const seat = new Seat(session, run, pace, opening);
  convoy.add(seat);
  lease.ride(seat, convoy.server);
  return convoy.server.out;
}

/** Whether the server needs nothing sent ahead of the statement. */
function isSetUp(server: ServerConnection, { lease }: Session, run: Run, statement?: ServerStatement, shape?: string) {
  if (!server.isUnder(lease.settings, run.context)) return false;
  if (!statement) return true;
  const cached = server.statements.use(statement);
  return cached?.prepared === true && (shape === undefined || shape === cached.shape);
}
