import { isQuery } from '../../isolation/index.js';
import { Bind } from '../../wire/bind.js';
import { describesPortalAt, limitOfOnlyRun, unnamedBindEnd } from '../../wire/look-ahead.js';
import { Backend, HEADER_SIZE } from '../../wire/message-types.js';
import { Reader } from '../../wire/reader.js';
import { SqlError } from '../../wire/sql-error.js';
import type { Link } from '../link/link.js';
import type { Owed } from '../link/reply-queue.js';
import type { Run } from '../run.js';
import type { Session } from '../session.js';
import { type ClientStatement, newPortal } from './client-names.js';
import { describeAnswer, giveAnswer, localAnswer } from './local-answers.js';
import { admitBind, type SlotValues } from './parameters.js';
import { sendBind, sendDescribe, startPortal } from './portals.js';

/**
 * A whole batch that parses the unnamed statement and runs it once, which is how most drivers send a query. It is
 * planned and checked once, and handled in one step.
 */
export interface OneShot {
  readonly statement: ClientStatement;
  readonly run: Run;
  readonly bind: Bind;
  readonly slots: SlotValues;
  readonly describes: boolean;
  readonly maxRows: number;
}

/** For the current Parse. Undefined unless nothing after it could fail in the proxy, or have to wait. */
export function readOneShot({ client }: Session, statement: ClientStatement, run: Run): OneShot | undefined {
  const { inbox } = client;
  const { plan } = run;
  const isPlain = plan.answer !== undefined || (isQuery(plan) && plan.effects.length === 0);
  const end = isPlain ? unnamedBindEnd(inbox) : undefined;
  const maxRows = end === undefined ? undefined : limitOfOnlyRun(inbox, end);
  if (end === undefined || maxRows === undefined || end - inbox.end > run.target.limits.messageSize) return undefined;
  try {
    const bind = new Bind(new Reader(inbox.buffer, inbox.end + HEADER_SIZE, end));
    const slots = admitBind(bind, statement, run, client.encoding);
    return { statement, run, bind, slots, describes: describesPortalAt(inbox, end), maxRows };
  } catch (error) {
    // The Bind's own handler will meet it again, and report it in its place.
    if (error instanceof SqlError) return undefined;
    throw error;
  }
}

/** Returns whether the proxy could answer it alone. */
export function answerOneShot(session: Session, { statement, run, bind, describes, maxRows }: OneShot): boolean {
  session.lease.releaseAhead(run);
  const answer = localAnswer(session, run);
  // With a limit of one row, Postgres would leave the portal suspended.
  if (!answer || (maxRows === 1 && answer.columns.length > 0)) return false;
  const { client, names } = session;
  names.settleUnnamed(statement);
  const portal = newPortal(run, session.batch, { answer, bind });
  portal.executed = true;
  names.setPortal('', portal);
  client.out.begin(Backend.ParseComplete).end();
  client.out.begin(Backend.BindComplete).end();
  if (describes) describeAnswer(session, answer, bind);
  giveAnswer(session, run, answer);
  session.finishLocally();
  client.inbox.takeInTheRest();
  return true;
}

/** Sends what follows its Parse. `name` is the statement's on the server. Returns the Bind's entry. */
export function sendOneShot(session: Session, link: Link, shot: OneShot, name: string): Owed {
  const { run, bind, slots, describes, maxRows } = shot;
  const portal = newPortal(run, session.batch);
  const bound = sendBind(session, link, portal, bind, name, slots);
  if (describes) sendDescribe(link, '', run);
  startPortal(session, link, portal, '', maxRows);
  session.endBatch(link);
  link.sync();
  session.client.inbox.takeInTheRest();
  return bound;
}
