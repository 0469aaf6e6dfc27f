import { transactionAborted } from '../../routing/refused.js';
import { readParameterTypes, writeCommandComplete } from '../../wire/backend-messages.js';
import { readExecute, readSubject, writeClose, writeDescribe } from '../../wire/frontend-messages.js';
import { Backend, Subject } from '../../wire/message-types.js';
import { SqlError } from '../../wire/sql-error.js';
import type { Link } from '../link/link.js';
import type { Session } from '../session.js';
import { readable } from './client-names.js';
import { endsTransaction, ensureOnServer, enter, findStatement, plan } from './extended-query.js';
import { describeAnswer, giveAnswer } from './local-answers.js';
import { keepsTypes, settleTypes } from './parameter-types.js';
import { admitChanges } from './plan-run.js';
import { sendDescribe, sendExecute, startPortal } from './portals.js';

const CLOSE_COMPLETE = Buffer.from([Backend.CloseComplete, 0, 0, 0, 4]);

export function handleDescribe(session: Session): boolean {
  const { isPortal, name } = readSubject(session.client.reader());
  const local = isPortal ? session.names.portal(name)?.local : undefined;
  if (local) {
    if (session.lease.link?.drained === false) return session.lease.link.awaitReplies();
    if (session.state.status === 'E' && local.answer.columns.length > 0) throw transactionAborted();
    describeAnswer(session, local.answer, local.bind);
    return true;
  }
  if (isPortal) {
    const link = linkOfPortal(session, name);
    if (!link) return false;
    sendDescribe(link, name, session.names.portal(name)?.run);
    return true;
  }
  const statement = findStatement(session, name);
  const run = statement && plan(session, statement.sql, statement.types);
  const link = run && enter(session, run);
  const serverName = statement && run && link && ensureOnServer(session, link, statement, run);
  if (!statement || !run || !link || serverName === undefined) return false;
  link.expect('description', false, run).receiveParameters = (body) => {
    const described = readParameterTypes(body);
    if (!keepsTypes(statement, described)) settleTypes(statement, run, described);
  };
  writeDescribe(link.server.out, Subject.Statement, serverName);
  return true;
}

export function handleExecute(session: Session): boolean {
  const { portal: name, maxRows } = readExecute(session.client.reader());
  const portal = session.names.portal(name);
  if (portal?.local) {
    if (session.lease.link?.drained === false) return session.lease.link.awaitReplies();
    if (session.state.status === 'E' && !endsTransaction(portal.run)) throw transactionAborted();
    if (!portal.executed) giveAnswer(session, portal.run, portal.local.answer);
    else if (portal.local.answer.columns.length > 0) writeCommandComplete(session.client.out, 'SELECT 0');
    else throw new SqlError('55000', 'portal "" cannot be run');
    portal.executed = true;
    return true;
  }
  const link = linkOfPortal(session, name);
  if (!link) return false;
  const fresh = portal?.batch === session.batch;
  // An error in an earlier batch, not heard yet, may have left another portal under this name.
  if (!fresh && !link.drained) return link.awaitReplies();
  if (!portal && name === '') throw new SqlError('34000', 'portal "" does not exist');
  const declared = portal ? undefined : session.state.cursor(readable(name));
  const run = portal?.executed ? portal.run.resumed() : (portal?.run ?? declared?.resumed());
  // Many portals can be bound before any has been counted.
  if (run?.isWork && portal?.executed === false) run.target.usage?.checkRate(run.target.limits);
  if (run && !admitChanges(session, run, {})) return false;
  if (run && !enter(session, run)) return false;
  const entry =
    portal && !portal.executed
      ? startPortal(session, link, portal, name, maxRows)
      : sendExecute(link, name, maxRows, run);
  entry.resumes = !fresh || name !== '';
  return true;
}

export function handleClose(session: Session): boolean {
  const { names, client, lease } = session;
  const { isPortal, name } = readSubject(client.reader());
  if (isPortal && lease.pinned && !linkOfPortal(session, name)) return false;
  const { link } = lease;
  if (isPortal && link) {
    link.holdingsChanged ||= link.pinned;
    const portal = names.portal(name);
    link.expect('close', false).settled = (fate) =>
      fate === 'done' && names.portal(name) === portal && names.setPortal(name, undefined);
    writeClose(link.server.out, Subject.Portal, name);
    return true;
  }
  if (isPortal) names.setPortal(name, undefined);
  // Only the client's name goes. The server's statement is shared, and stays until it is evicted.
  const statement = isPortal ? undefined : names.find(name);
  if (statement) names.remove(statement);
  const settled = !isPortal && name === '' ? names.replaceUnnamed(undefined) : undefined;
  if (!link || link.drained) {
    client.out.bytes(CLOSE_COMPLETE);
    settled?.('done');
    return true;
  }
  const entry = link.expect('nothing', false);
  entry.supply = CLOSE_COMPLETE;
  entry.settled = settled ?? ((fate) => fate !== 'done' && statement && !statement.failed && names.add(statement));
  if (statement) link.barrierAfterBatch = true;
  return true;
}

function linkOfPortal({ lease, router, state }: Session, name: string): Link | undefined {
  if (lease.link) return lease.link;
  if (lease.pinned || state.status !== 'I') {
    // It may be a held cursor. If not, it is for the server to fail the transaction.
    const target = router.target(state.view);
    return target && lease.open(target);
  }
  throw new SqlError('34000', `portal "${readable(name)}" does not exist`);
}
