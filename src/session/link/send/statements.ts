import type { SettingValues } from '../../../pool/settings.js';
import type { ServerStatement } from '../../../pool/statement-cache.js';
import { readParameterTypes } from '../../../wire/backend-messages.js';
import { writeDescribe, writeParse } from '../../../wire/frontend-messages.js';
import { Subject } from '../../../wire/message-types.js';
import { SqlError } from '../../../wire/sql-error.js';
import { keepsTypes, settleTypes, typesToDeclare } from '../../statement/parameter-types.js';
import { type ClientStatement, keepsShape, promisedShape, promiseShape } from '../../statement/prepared.js';
import type { Run } from '../../statement/run.js';
import { FOR_REPLIES, type Wait } from '../../statement/wait.js';
import type { Link } from '../link.js';
import type { CheckedMessage, Fate, Owed } from '../reply-queue.js';
import { sendCheck } from './assumption-checks.js';
import { freeExecutedName, usesExecutedName } from './executed-name.js';
import { prepare, serverStatement, withSettingsOf } from './server-statements.js';
import { hiddenSender, sendContext } from './statement-frame.js';

// Gets a client's statement onto a server, in the extended protocol.

/** Puts the link in the run's context. */
export function enter(link: Link, run: Run): void {
  link.beginBatch();
  if (usesExecutedName(run.plan)) freeExecutedName(link);
  const send = hiddenSender(link, run);
  sendContext(link, run, run.context, send);
  if (run.typesCheck) send(run.typesCheck);
}

/** The client's settings, if all those that Parse reads are known. */
export const parseSettings = ({ traces, holder }: Link): SettingValues | undefined =>
  traces.isUnsettled('parsing') ? undefined : holder.settings;

/** Checks the run's assumptions, and gives the form that the statement takes on this server. */
export function checkedForm(
  link: Link,
  statement: ClientStatement,
  run: Run,
  message: CheckedMessage,
): ServerStatement {
  sendCheck(link, run, message);
  return serverStatement(statement, run, link.traces.isUnsettled('planning') ? undefined : link.holder.settings);
}

export function parseUnnamed(
  link: Link,
  statement: ServerStatement,
  run: Run,
  hidden: boolean,
  types = statement.types,
): Owed {
  const entry = link.expect('parse', hidden, run);
  writeParse(link.server.out, '', statement.text, types, link.encoding);
  link.replaceUnnamed(statement);
  return entry;
}

/** Sends the client's Parse of a named statement, and learns what the client is promised. Returns the Parse's entry. */
export function parseNamed(link: Link, statement: ClientStatement, run: Run): Owed {
  const { parse, cached } = prepare(link, checkedForm(link, statement, run, 'other'), run, false);
  link.expect('nothing', true).settled = () => {
    promiseShape(statement, run, cached.shape);
    settleTypes(statement, run, cached.parameters);
  };
  return parse;
}

export function describeStatement(link: Link, statement: ClientStatement, run: Run, name: string): void {
  link.expect('description', false, run).receiveParameters = (body) => {
    const described = readParameterTypes(body);
    if (!keepsTypes(statement, described)) settleTypes(statement, run, described);
  };
  writeDescribe(link.server.out, Subject.Statement, name);
}

/** Returns the statement's name on this server, unless the server must first be asked for its shape. */
export function ensureOnServer(link: Link, statement: ClientStatement, run: Run, batch: number): string | Wait {
  const onServer = checkedForm(link, statement, run, 'other');
  const settings = parseSettings(link);
  const original = run.isWork ? statement.parsedUnder : undefined;
  if (statement.name === '') {
    if (link.holdsUnnamed(onServer)) return '';
    const types = typesToDeclare(statement, run);
    withSettingsOf(link, original, settings, () => parseUnnamed(link, onServer, run, true, types));
    return '';
  }
  const cached = link.server.statements.use(onServer);
  const promised = promisedShape(statement, run);
  const { settled } = statement;
  const mayDrift = settled?.inferredFor === run.plan;
  if (cached?.prepared) {
    if (mayDrift && !cached.parameters) return FOR_REPLIES;
    if (mayDrift && cached.parameters && !keepsTypes(statement, cached.parameters)) {
      settled.inferredFor = statement.shared = statement.own = undefined;
      return ensureOnServer(link, statement, run, batch);
    }
    if (!settled) settleTypes(statement, run, cached.parameters);
    if (promised === undefined || keepsShape(statement, run, cached.shape)) return onServer.name;
    if (cached.shape === undefined) return FOR_REPLIES;
    if (statement.reparsedIn === batch) {
      throw new SqlError('0A000', 'cached plan must not change result type', { routine: 'RevalidateCachedQuery' });
    }
  }
  statement.reparsedIn = batch;
  withSettingsOf(link, original, settings, () => prepare(link, onServer, run, true));
  // A client reads rows by the description that it was given, so that must be confirmed before the statement runs.
  return promised || mayDrift ? FOR_REPLIES : onServer.name;
}

/** Gives the client a reply of the proxy's own to an extended message, in its turn. */
export function supply(link: Link, reply: Buffer, settled: ((fate: Fate) => void) | undefined): void {
  if (link.drained) {
    link.holder.recipient.client.out.bytes(reply);
    settled?.('done');
    return;
  }
  const entry = link.expect('nothing', false);
  entry.supply = reply;
  entry.settled = settled;
}
