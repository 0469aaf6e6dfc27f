import { LRUCache } from 'lru-cache';
import { EXECUTED_STATEMENT, ownSchemaOf } from '../../isolation/index.js';
import type { CachedStatement, ServerStatement } from '../../pool/statement-cache.js';
import { quoteIdentifier } from '../../sql/quote.js';
import { writeDescribe, writeParse } from '../../wire/frontend-messages.js';
import { Subject } from '../../wire/message-types.js';
import { SqlError } from '../../wire/sql-error.js';
import type { Link } from '../link/link.js';
import type { Fate, Owed } from '../link/reply-queue.js';
import type { Run } from '../run.js';
import type { Session } from '../session.js';
import { makeRoomFor, nextStatementName } from './server-statements.js';
import { DEALLOCATE_EXECUTED } from './sql-prepared.js';
import type { SendHidden } from './statement-frame.js';

// The catalog that a plan was made from may be out of date. So its `assumptions` go to Postgres just ahead of it, in
// the same write and the same transaction. If Postgres can no longer parse them, it skips the statement.

/** `query`: the client sent a Query. `unnamed`: a Parse of the unnamed statement. Both destroy that statement. */
export type CheckedMessage = 'query' | 'unnamed' | 'other';

export interface Check {
  readonly run: Run;
  readonly message: CheckedMessage;
  /** Nothing of the client's has gone to this server, so its messages can be handled again as if they had just come. */
  readonly isFirst: boolean;
}

const statements = new LRUCache<string, ServerStatement>({
  maxSize: 16 * 1024 * 1024,
  sizeCalculation: ({ text }) => 200 + text.length,
});

/** Plans that assume the same share one prepared statement. */
export function assumptionsStatement(text: string): ServerStatement {
  let statement = statements.get(text);
  if (!statement) {
    statement = { name: nextStatementName(), text, types: [] };
    statements.set(text, statement);
  }
  return statement;
}

/** A Describe makes Postgres lock a prepared statement's tables, and parse it again only if one of them has changed. */
export function sendCheck(session: Session, link: Link, run: Run, message: CheckedMessage): boolean {
  const text = unchecked(link, run);
  if (text === undefined) return false;
  const statement = assumptionsStatement(text);
  const check = begin(session, link, run, message);
  const cached = link.server.statements.use(statement);
  if (cached?.prepared) {
    follow(session, link.expect('description', true, run), check, cached);
    writeDescribe(link.server.out, Subject.Statement, statement.name);
  } else {
    const added = makeRoomFor(link, statement, run);
    follow(session, link.expect('parse', true, run), check, added);
    writeParse(link.server.out, statement.name, text);
  }
  return true;
}

/**
 * The statement of a Query that can be checked ahead of it, which is far cheaper than inside. If that check fails, the
 * server skips all up to a Sync, so no other message of the client's may be in the same batch.
 */
export function checkableAhead({ client }: Session, link: Link, steps: readonly { run: Run }[]): Run | undefined {
  if ((link.midBatch && link.hasServedClient) || client.inbox.end !== client.inbox.filled) return undefined;
  const run = steps.find(({ run }) => !setsHeld(run))?.run;
  return run && link.isIn(run.context) ? run : undefined;
}

/** Such as the choice of a tenant. An error would undo it, so it is no loss if it never runs. */
const setsHeld = ({ plan, changes }: Run) => plan.answer !== undefined && changes.every(({ kind }) => kind === 'set');

/** For a statement that others precede within its Query. The name of an executed statement must be free. */
export function addCheck(session: Session, link: Link, run: Run, add: SendHidden): void {
  const text = unchecked(link, run);
  if (text === undefined) return;
  const check = begin(session, link, run, 'query');
  follow(session, add(`PREPARE ${quoteIdentifier(EXECUTED_STATEMENT)} AS ${text}`), check, undefined);
  add(DEALLOCATE_EXECUTED);
}

const unchecked = ({ checked }: Link, { plan }: Run) => (plan.assumptions === checked ? undefined : plan.assumptions);

function begin({ client }: Session, link: Link, run: Run, message: CheckedMessage): Check {
  const isFirst = !link.hasServedClient;
  link.checked = run.plan.assumptions;
  if (isFirst) client.inbox.remember();
  return { run, message, isFirst };
}

function follow(session: Session, entry: Owed, check: Check, cached: CachedStatement | undefined): void {
  const isParse = entry.awaits === 'parse';
  entry.check = check;
  entry.settled = (fate: Fate) => {
    if (check.isFirst) session.client.inbox.forget();
    if (fate === 'done') session.failedAssumptions = undefined;
    else if (cached && (isParse || fate === 'failed')) cached.prepared = false;
    if (fate === 'failed' && check.message !== 'other') session.names.confirmedUnnamed = undefined;
  };
}

/** Whether a check failed for what it says, and not for a timeout, a deadlock or a missing privilege. */
export const isRefuted = (code = ''): boolean =>
  (code.startsWith('42') && code !== '42501') || code === '3F000' || code === '0A000' || code === '26000';

export const catalogChanged = () =>
  new SqlError('40001', 'could not serialize access due to a concurrent change of the schema', {
    detail: 'A table that the statement uses has changed since the proxy last read its definition.',
    hint: 'The transaction might succeed if retried.',
  });

/**
 * After a check was refuted: holds the client until the catalog has been read again. Returns whether its messages have
 * been put back, to be planned afresh. If not, it must be told.
 */
export function replan(session: Session, link: Link, { run, isFirst }: Check): boolean {
  const { database, scope } = run.target;
  const { assumptions } = run.plan;
  session.wait(database.catalog.refresh(ownSchemaOf(scope)));
  // A batch that was sent behind this one runs whatever happens here.
  const mayRepeat = isFirst && session.failedAssumptions !== assumptions && !link.queue.holdsLaterBatch;
  session.failedAssumptions = assumptions;
  if (!mayRepeat || !session.client.inbox.rewind()) return false;
  startOver(session, link);
  return true;
}

/** Hides the rest of a failed batch that was the first of its transaction, whose messages will be handled again. */
export function startOver(session: Session, link: Link): void {
  session.names.forgetPortals();
  if (link.queue.unwind() && link.queue.head) link.queue.head.hidden = true;
  else {
    session.batch += 1;
    link.sync(true);
  }
  link.doubtContext();
  link.endCopy();
  // Undoes the BEGIN that was sent for the client, if there was one. It is sent again with the next attempt.
  if (link.status !== 'I') {
    link.expectInQuery(true).critical = true;
    link.query('ROLLBACK', true);
  }
  link.awaitReplies();
  session.skipping = false;
  session.queryInProgress = undefined;
  session.router.forget();
}
