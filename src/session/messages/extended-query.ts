import { isQuery, ownSchemaOf } from '../../isolation/index.js';
import type { SettingValues } from '../../pool/settings.js';
import type { ServerStatement } from '../../pool/statement-cache.js';
import { writeParse } from '../../wire/frontend-messages.js';
import { SqlError } from '../../wire/sql-error.js';
import type { Link } from '../link/link.js';
import { Run } from '../run.js';
import type { Session } from '../session.js';
import { sendCheck } from './assumption-checks.js';
import { type ClientStatement, promisedShape, readable } from './client-names.js';
import { keepsTypes, settleTypes, typesToDeclare } from './parameter-types.js';
import { planRun } from './plan-run.js';
import { prepare, serverStatement, withSettingsOf } from './server-statements.js';
import { freeExecutedName, usesExecutedName } from './sql-prepared.js';
import { type SendHidden, sendContext } from './statement-frame.js';

// What the handlers of the extended protocol share: finding a client's statement, and getting it onto a server.

export const endsTransaction = ({ plan }: Run) =>
  plan.effects.some(({ kind }) => kind === 'commit' || kind === 'rollback');

export function plan(session: Session, sql: string, types: readonly number[]): Run | undefined {
  const run = planRun(session, sql, { types });
  if (run === undefined || run instanceof Run) return run;
  throw new SqlError('42601', 'cannot insert multiple commands into a prepared statement');
}

export const hiddenSender =
  ({ client }: Session, link: Link, run: Run): SendHidden =>
  (sql) =>
    link.runHidden(sql, false, run, client.encoding);

/** Gets a link that is in the run's context. */
export function enter(session: Session, run: Run): Link | undefined {
  const link = session.lease.open(run.target, run);
  if (!link) return undefined;
  if (!link.midBatch) link.beginBatch();
  if (usesExecutedName(run.plan)) freeExecutedName(link);
  sendContext(link, run, run.context, hiddenSender(session, link, run));
  return link;
}

export const knownSettings = ({ lease }: Session): SettingValues | undefined =>
  lease.link?.parseUnsettled ? undefined : lease.settings;

/** The client's settings, if all those that could shape a plan are known. */
export const planSettings = ({ lease }: Session): SettingValues | undefined =>
  lease.link?.planUnsettled ? undefined : lease.settings;

export function findStatement({ names, lease, batch }: Session, name: string): ClientStatement | undefined {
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

export function parseUnnamed(
  { client }: Session,
  link: Link,
  statement: ServerStatement,
  run: Run,
  hidden: boolean,
  types = statement.types,
) {
  const entry = link.expect('parse', hidden, run);
  writeParse(link.server.out, '', statement.text, types, client.encoding);
  link.unnamed = statement;
  return entry;
}

export function promiseShape(statement: ClientStatement, run: Run, shape: string | undefined): void {
  if (shape !== undefined && isQuery(run.plan)) statement.promised = { shape, schema: ownSchemaOf(run.target.scope) };
}

/** Returns the statement's name on this server, or undefined while the server is being asked for its shape. */
export function ensureOnServer(session: Session, link: Link, statement: ClientStatement, run: Run): string | undefined {
  sendCheck(session, link, run, 'other');
  const settings = knownSettings(session);
  const onServer = serverStatement(statement, run, planSettings(session));
  const original = run.isWork ? statement.parsedUnder : undefined;
  if (statement.name === '') {
    if (link.unnamed === onServer) return '';
    const types = typesToDeclare(statement, run);
    withSettingsOf(link, original, settings, () => parseUnnamed(session, link, onServer, run, true, types));
    return '';
  }
  const cached = link.server.statements.use(onServer);
  const promised = promisedShape(statement, run);
  const { settled } = statement;
  const mayDrift = settled?.inferredFor === run.plan;
  if (cached?.prepared) {
    if (mayDrift && !cached.parameters) return void link.awaitReplies();
    if (mayDrift && cached.parameters && !keepsTypes(statement, cached.parameters)) {
      settled.inferredFor = statement.shared = statement.own = undefined;
      return ensureOnServer(session, link, statement, run);
    }
    if (!settled) settleTypes(statement, run, cached.parameters);
    if (promised === undefined || promised === cached.shape) return onServer.name;
    if (cached.shape === undefined) return void link.awaitReplies();
    if (statement.reparsedIn === session.batch) {
      throw new SqlError('0A000', 'cached plan must not change result type', { routine: 'RevalidateCachedQuery' });
    }
  }
  statement.reparsedIn = session.batch;
  withSettingsOf(link, original, settings, () => prepare(link, onServer, run, session.client.encoding, true));
  // A client reads rows by the description that it was given, so that must be confirmed before the statement runs.
  return promised || mayDrift ? void link.awaitReplies() : onServer.name;
}
