import { outranksAbort, Refused, statementTooLarge, transactionAborted } from '../../routing/refused.js';
import { Frontend } from '../../wire/message-types.js';
import { ProtocolError, type SqlError } from '../../wire/sql-error.js';
import { FAILING_SQL } from '../link/link.js';
import type { Session } from '../session.js';
import { handleBind } from './bind-message.js';
import { handleParse } from './parse-message.js';
import { handleClose, handleDescribe, handleExecute } from './portal-messages.js';
import { handleQuery } from './simple-query.js';

/** Returns false to get the same message again later. A SqlError fails the message; a ProtocolError ends the session. */
type Handler = (session: Session) => boolean;

/** Wraps the handlers of messages that start or continue a statement. */
const statement =
  (handler: Handler, plans = false): Handler =>
  (session) => {
    if (session.skipping) return true;
    // A statement that is planned hears of a rollback later, when it is known whether it ends the transaction.
    const error = session.takePendingError() ?? (plans ? undefined : session.takeRollbackCause());
    if (error) throw error;
    if (session.client.inbox.oversized) throw statementTooLarge();
    return handler(session);
  };

function handleSync(session: Session): boolean {
  session.client.reader().finish();
  const { link } = session.lease;
  if (link) session.endBatch(link);
  session.skipping = false;
  if (link) {
    link.sync();
    return true;
  }
  // A Sync commits an implicit transaction, so it must not pass in silence when that has been rolled back.
  const error = session.takePendingError() ?? (session.state.status === 'I' ? session.takeRollbackCause() : undefined);
  if (error) session.sendError(error);
  session.finishLocally();
  return true;
}

function handleTerminate(session: Session): boolean {
  const { link } = session.lease;
  if (link && !link.drained) return link.awaitReplies();
  session.close();
  return true;
}

function refuseFastPath(): never {
  throw new Refused('unsupported', '0A000', 'fast-path function calls are not supported', {
    detail: 'They name a function by number, and drivers use them for large objects, which belong to no tenant.',
    hint: 'Call the function in a SELECT, and keep large values in bytea columns.',
  });
}

const ignore: Handler = () => true;

const HANDLERS: Readonly<Record<number, Handler>> = {
  [Frontend.Query]: statement(handleQuery, true),
  [Frontend.Parse]: statement(handleParse, true),
  [Frontend.Bind]: statement(handleBind, true),
  [Frontend.Describe]: statement(handleDescribe),
  [Frontend.Execute]: statement(handleExecute),
  [Frontend.Close]: statement(handleClose),
  [Frontend.FunctionCall]: statement(refuseFastPath),
  [Frontend.Sync]: handleSync,
  [Frontend.Terminate]: handleTerminate,
  // The link flushes whenever the client's messages run out.
  [Frontend.Flush]: ignore,
  // Postgres ignores these outside a COPY, as a client may still be sending them after one has failed.
  [Frontend.CopyData]: ignore,
  [Frontend.CopyDone]: ignore,
  [Frontend.CopyFail]: ignore,
};

export function handleMessage(session: Session, type: number): boolean {
  const copy = session.lease.link?.copy;
  if (copy) {
    copy.handle(type);
    return true;
  }
  const handler = HANDLERS[type];
  if (!handler) throw new ProtocolError(`invalid frontend message type ${type}`);
  return handler(session);
}

/** Fails the current message as the server would have. */
export function failMessage(session: Session, error: SqlError, type: number): void {
  const { link } = session.lease;
  const simple = type === Frontend.Query || type === Frontend.FunctionCall;
  const dropsUnnamed =
    type === Frontend.Query ||
    (type === Frontend.Parse && !session.client.inbox.oversized && session.client.reader().byte() === 0);
  const settled = dropsUnnamed ? session.names.dropUnnamed() : undefined;
  session.skipping = !simple;
  if (!link) {
    session.sendError(session.state.status === 'E' && !outranksAbort(error) ? transactionAborted() : error);
    session.failed();
    settled?.('failed');
    if (simple) session.finishLocally();
  } else if (simple) {
    session.endBatch(link);
    link.expectInQuery(true).standsFor = error;
    link.query(FAILING_SQL, false).settled = settled;
  } else link.failBatch(error).settled = settled;
}
