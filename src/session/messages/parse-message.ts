import { RankedError } from '../../routing/refused.js';
import { isSyncNext } from '../../wire/look-ahead.js';
import { Backend } from '../../wire/message-types.js';
import { recallParse } from '../../wire/recent-parses.js';
import { waitsToRideOneShot } from '../convoy/boarding.js';
import type { Run } from '../run.js';
import type { Session } from '../session.js';
import { sendCheck } from './assumption-checks.js';
import { type ClientStatement, newStatement, readable } from './client-names.js';
import {
  endsTransaction,
  enter,
  knownSettings,
  parseUnnamed,
  plan,
  planSettings,
  promiseShape,
} from './extended-query.js';
import { answerOneShot, readOneShot, sendOneShot } from './one-shot.js';
import { settleTypes } from './parameter-types.js';
import { checkParameterTypes } from './parameters.js';
import { mayPromote, sendPromoted } from './promotion.js';
import { prepare, serverStatement } from './server-statements.js';

export function handleParse(session: Session): boolean {
  const { client, names } = session;
  const { buffer, start, end } = client.inbox;
  const { name, sql, types } = recallParse(buffer, start, end, client.encoding);
  const run = plan(session, sql, types);
  if (!run) return false;
  checkParameterTypes(types, run.target.scope);
  if (names.find(name)) {
    const allowedAfterFailure = endsTransaction(run) || run.plan.effects.some(({ kind }) => kind === 'rollback-to');
    throw new RankedError(allowedAfterFailure, '42P05', `prepared statement "${readable(name)}" already exists`);
  }
  if (name !== '') names.checkRoom();
  const statement = newStatement(name, sql, types, knownSettings(session), session.batch);
  const shot = name === '' ? readOneShot(session, statement, run) : undefined;
  if (shot && answerOneShot(session, shot)) return true;
  if (run.plan.answer && !session.lease.link && (session.state.status !== 'E' || endsTransaction(run))) {
    if (name === '') names.settleUnnamed(statement);
    else names.add(statement);
    client.out.begin(Backend.ParseComplete).end();
    return true;
  }
  if (name !== '' && acceptWithoutServer(session, statement, run)) return true;
  if (shot && waitsToRideOneShot(session, shot)) return false;
  const isFirst = !session.lease.link;
  const link = enter(session, run);
  if (!link) return false;
  sendCheck(session, link, run, name === '' ? 'unnamed' : 'other');
  const onServer = serverStatement(statement, run, planSettings(session));
  if (shot && isFirst && mayPromote(session, run)) {
    sendPromoted(session, link, shot, onServer);
    return true;
  }
  if (name === '') {
    parseUnnamed(session, link, onServer, run, false).settled = names.replaceUnnamed(statement);
    if (shot) sendOneShot(session, link, shot, '');
    return true;
  }
  names.add(statement);
  const { parse, cached } = prepare(link, onServer, run, client.encoding, false);
  parse.settled = (fate) => {
    statement.failed = fate !== 'done';
    if (statement.failed) names.remove(statement);
  };
  link.expect('nothing', true).settled = () => {
    promiseShape(statement, run, cached.shape);
    settleTypes(statement, run, cached.parameters);
  };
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
