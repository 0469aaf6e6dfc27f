import { isQuery } from '../isolation/plan.js';
import type { Settings } from '../pool/settings.js';
import type { ServerStatement } from '../pool/statement-cache.js';
import { commandComplete } from '../wire/backend-messages.js';
import { Bind } from '../wire/bind.js';
import {
  readExecute,
  readParse,
  readSubject,
  writeClose,
  writeDescribe,
  writeExecute,
  writeParse,
} from '../wire/frontend-messages.js';
import { isExecutedNext, isSyncNext } from '../wire/look-ahead.js';
import { Backend, HEADER_SIZE, Subject } from '../wire/message-types.js';
import { SqlError } from '../wire/sql-error.js';
import { type ClientStatement, newStatement, readable } from './client-names.js';
import type { Link } from './link.js';
import { describeAnswer, giveAnswer, localAnswer } from './local-answers.js';
import { checkParameterTypes, NO_PARAMETERS, parameterReader } from './parameters.js';
import { admitChanges, planRun } from './plan-run.js';
import { RankedError, transactionAborted } from './refused.js';
import { mayPromote } from './promotion.js';
import { Run } from './run.js';
import { prepare, serverStatement, withSettingsOf } from './server-statements.js';
import type { Session } from './session.js';
import { freeExecutedName, usesExecutedName } from './sql-prepared.js';
import { clearSequences, type SendHidden, sendAfter, sendBefore, sendContext } from './statement-frame.js';

const CLOSE_COMPLETE = Buffer.from([Backend.CloseComplete, 0, 0, 0, 4]);

export function handleParse(session: Session): boolean {
  const { client, names } = session;
  const { name, sql, types } = readParse(client.reader(), client.encoding);
  const run = plan(session, sql, types);
  if (!run) return false;
  checkParameterTypes(types, run.target.scope);
  if (names.find(name)) {
    const allowedAfterFailure = endsTransaction(run) || run.plan.effects.some(({ kind }) => kind === 'rollback-to');
    throw new RankedError(allowedAfterFailure, '42P05', `prepared statement "${readable(name)}" already exists`);
  }
  if (name !== '') names.checkRoom();
  if (run.plan.answer && !session.lease.link && (session.state.status !== 'E' || endsTransaction(run))) {
    const statement = newStatement(name, sql, types, session.lease.settings, session.batch);
    if (name === '') names.replaceUnnamed(statement)('done');
    else names.add(statement);
    client.out.begin(Backend.ParseComplete).end();
    return true;
  }
  if (
    name !== '' &&
    acceptWithoutServer(session, newStatement(name, sql, types, session.lease.settings, session.batch), run)
  )
    return true;
  const isFirst = !session.lease.link;
  const link = enter(session, run);
  if (!link) return false;
  const parsedUnder = knownSettings(session, link);
  const statement = newStatement(name, sql, types, parsedUnder, session.batch);
  const onServer = serverStatement(statement, run, parsedUnder);
  if (name === '' && isFirst && mayPromote(session, run)) {
    promote(session, link, statement, onServer, run);
    return true;
  }
  if (name === '') {
    parseUnnamed(session, link, onServer, run, false).settled = names.replaceUnnamed(statement);
    return true;
  }
  names.add(statement);
  const { parse, cached } = prepare(link, onServer, run, client.encoding, false);
  parse.settled = (fate) => {
    statement.failed = fate !== 'done';
    if (statement.failed) names.remove(statement);
  };
  link.expect('nothing', true).settled = () => promiseShape(statement, run, cached.shape);
  return true;
}

/**
 * Spares a client the wait for a busy pool when it only prepares a statement that is known to be valid. One thread
 * may drive many clients, as in pgbench, and while it blocks here the others cannot give their connections back.
 */
function acceptWithoutServer({ lease, state, client, names }: Session, statement: ClientStatement, run: Run): boolean {
  if (!lease.wouldWaitFor(run.target) || state.status === 'E' || !isSyncNext(client.inbox)) return false;
  const { lastShape } = serverStatement(statement, run, lease.settings);
  if (lastShape === undefined) return false;
  promiseShape(statement, run, lastShape);
  statement.reparsedIn = -1;
  names.add(statement);
  client.out.begin(Backend.ParseComplete).end();
  return true;
}

function promote(
  { client, names, batch }: Session,
  link: Link,
  statement: ClientStatement,
  onServer: ServerStatement,
  run: Run,
): void {
  const settled = names.replaceUnnamed(statement);
  statement.promotedIn = batch;
  if (!link.server.statements.use(onServer)?.prepared) {
    prepare(link, onServer, run, client.encoding, false).parse.settled = settled;
    return;
  }
  client.out.begin(Backend.ParseComplete).end();
  link.repliesFollow = true;
  // Nothing has been sent yet, and the link must not be taken for idle.
  link.midBatch = true;
  settled('done');
}

export function handleBind(session: Session): boolean {
  const { client, names } = session;
  const bind = new Bind(client.reader());
  const statement = findStatement(session, bind.statement);
  const run = statement && plan(session, statement.sql, statement.types);
  if (!statement || !run) return false;
  if (bind.portal !== '') names.checkPortalRoom();
  const expected = Math.max(run.plan.parameters, statement.types.length);
  if (bind.count !== expected) {
    throw new SqlError(
      '08P01',
      `bind message supplies ${bind.count} parameters, but prepared statement "${readable(statement.name)}" requires ${expected}`,
    );
  }
  const { checks, effects, slots } = run.plan;
  run.admit(
    checks.length + effects.length > 0 ? parameterReader(bind, statement.types, client.encoding) : NO_PARAMETERS,
  );
  const answer = bind.portal === '' ? localAnswer(session, run) : undefined;
  // With its Execute next, no server can come between, and none needs to know of the portal.
  if (answer && isExecutedNext(client.inbox, answer.columns.length)) {
    client.out.begin(Backend.BindComplete).end();
    names.setPortal('', { run, batch: session.batch, executed: false, local: { answer, bind } });
    return true;
  }
  const extra = slots.slice(0, run.boundSlots).map((slot) => {
    const value = run.slotValue(slot);
    return value === null ? null : client.encoding.encode(value);
  });
  const link = enter(session, run);
  const name = link && ensureOnServer(session, link, statement, run);
  if (!link || name === undefined) return false;
  // Not left to Execute, as FETCH can run a portal too.
  clearSequences(session, link, run, hiddenSender(session, link, run));
  const entry = link.expect('bind', false, run);
  entry.settled = names.bindPortal(bind.portal, {
    run,
    batch: session.batch,
    executed: false,
  });
  run.promoted = statement.name === '' && name !== '';
  const cached =
    run.promoted && link.repliesFollow && statement.onServer
      ? link.server.statements.use(statement.onServer.statement)
      : undefined;
  if (cached) {
    entry.replay = {
      cached,
      messages: client.inbox.buffer.subarray(client.inbox.start - HEADER_SIZE, client.inbox.filled),
    };
    link.barrierAfterBatch = true;
  }
  bind.write(link.server.out, name, extra);
  link.note(run, session.lease.settings);
  if (bind.portal !== '') link.barrierAfterBatch = true;
  return true;
}

export function handleDescribe(session: Session): boolean {
  const { isPortal, name } = readSubject(session.client.reader());
  const local = isPortal ? session.names.portal(name)?.local : undefined;
  if (local) {
    if (session.lease.link?.drained === false) return session.lease.link.awaitReplies();
    if (session.state.status === 'E' && local.answer.columns.length > 0) throw transactionAborted();
    if (local.answer.columns.length === 0) session.client.out.begin(Backend.NoData).end();
    else describeAnswer(session, local.answer, (column) => local.bind.resultFormat(column));
    return true;
  }
  if (isPortal) {
    const link = linkOfPortal(session, name);
    if (!link) return false;
    link.expect('description', false, session.names.portal(name)?.run);
    writeDescribe(link.server.out, Subject.Portal, name);
    return true;
  }
  const statement = findStatement(session, name);
  const run = statement && plan(session, statement.sql, statement.types);
  const link = run && enter(session, run);
  const serverName = statement && run && link && ensureOnServer(session, link, statement, run);
  if (!link || serverName === undefined) return false;
  link.expect('description', false, run);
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
    else if (portal.local.answer.columns.length > 0) session.client.out.bytes(commandComplete('SELECT 0'));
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
  const run = portal?.executed ? portal.run.resumed() : portal?.run;
  if (run && !admitChanges(session, run, {})) return false;
  if (run) enter(session, run);
  const send = run && !portal?.executed ? hiddenSender(session, link, run) : undefined;
  if (run && send) sendBefore(session, link, run, send);
  const entry = link.expect('execution', false, run);
  entry.resumes = !fresh || name !== '';
  writeExecute(link.server.out, name, run?.plan.hidesRows ? 0 : maxRows);
  if (!portal || !run || !send) return true;
  portal.executed = true;
  entry.settled = (fate) => {
    portal.executed = fate !== 'skipped';
  };
  session.sent(link, run);
  link.awaitsCopy = run.plan.copyIn !== undefined;
  if (link.awaitsCopy) entry.afterCopy = () => sendAfter(session, link, run, entry, send);
  else sendAfter(session, link, run, entry, send);
  return true;
}

export function handleClose(session: Session): boolean {
  const { names, client, lease } = session;
  const { isPortal, name } = readSubject(client.reader());
  const link = isPortal && lease.pinned ? linkOfPortal(session, name) : lease.link;
  if (isPortal && lease.pinned) return false;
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

const endsTransaction = ({ plan }: Run) => plan.effects.some(({ kind }) => kind === 'commit' || kind === 'rollback');

function plan(session: Session, sql: string, types: readonly number[]): Run | undefined {
  const run = planRun(session, sql, { types });
  if (run === undefined || run instanceof Run) return run;
  throw new SqlError('42601', 'cannot insert multiple commands into a prepared statement');
}

const hiddenSender =
  ({ client }: Session, link: Link, run: Run): SendHidden =>
  (sql) =>
    link.runHidden(sql, false, run, client.encoding);

/** Gets a link that is in the run's context. */
function enter(session: Session, run: Run): Link | undefined {
  const link = session.lease.open(run.target, run);
  if (!link) return undefined;
  if (!link.midBatch) link.beginBatch();
  if (usesExecutedName(run.plan)) freeExecutedName(link);
  sendContext(link, run, run.context, hiddenSender(session, link, run));
  return link;
}

const knownSettings = (session: Session, link: Link): Settings | undefined =>
  link.parseUnsettled ? undefined : session.lease.settings;

function findStatement({ names, lease, batch }: Session, name: string): ClientStatement | undefined {
  if (name === '' && names.unnamed?.batch !== batch) {
    if (lease.link && !lease.link.drained) {
      lease.link.awaitReplies();
      return undefined;
    }
    names.unnamed = names.confirmedUnnamed;
  }
  const statement = name === '' ? names.unnamed : names.find(name);
  if (statement) return statement;
  const subject = name === '' ? 'unnamed prepared statement' : `prepared statement "${readable(name)}"`;
  throw new SqlError('26000', `${subject} does not exist`, { routine: 'FetchPreparedStatement' });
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

function parseUnnamed({ client }: Session, link: Link, statement: ServerStatement, run: Run, hidden: boolean) {
  const entry = link.expect('parse', hidden, run);
  writeParse(link.server.out, '', statement.text, statement.types, client.encoding);
  link.unnamed = statement;
  return entry;
}

function promiseShape(statement: ClientStatement, run: Run, shape: string | undefined): void {
  if (shape !== undefined && isQuery(run.plan))
    statement.promised = { shape, schema: run.target.scope.ownSchema?.name };
}

/** Returns the statement's name on this server, or undefined while the server is being asked for its shape. */
function ensureOnServer(session: Session, link: Link, statement: ClientStatement, run: Run): string | undefined {
  const settings = knownSettings(session, link);
  const onServer = serverStatement(statement, run, settings);
  const original = run.isWork ? statement.parsedUnder : undefined;
  if (statement.name === '') {
    if (statement.promotedIn === session.batch && link.server.statements.use(onServer)?.prepared) return onServer.name;
    if (link.unnamed !== onServer)
      withSettingsOf(link, original, settings, () => parseUnnamed(session, link, onServer, run, true));
    return '';
  }
  const cached = link.server.statements.use(onServer);
  // Each tenant's schema has types of its own, so a promise made for one does not bind another.
  const promised =
    statement.promised?.schema === run.target.scope.ownSchema?.name ? statement.promised?.shape : undefined;
  if (cached?.prepared) {
    if (promised === undefined || promised === cached.shape) return onServer.name;
    if (cached.shape === undefined) return void link.awaitReplies();
    if (statement.reparsedIn === session.batch) {
      throw new SqlError('0A000', 'cached plan must not change result type', { routine: 'RevalidateCachedQuery' });
    }
  }
  statement.reparsedIn = session.batch;
  withSettingsOf(link, original, settings, () => prepare(link, onServer, run, session.client.encoding, true));
  // A client reads rows by the description that it was given, so the shape must be known before the statement runs.
  return promised ? void link.awaitReplies() : onServer.name;
}
