import { Bind } from '../../wire/bind.js';
import { isExecutedNext, oneShotEnd } from '../../wire/look-ahead.js';
import { Backend, HEADER_SIZE } from '../../wire/message-types.js';
import { SqlError } from '../../wire/sql-error.js';
import type { Session } from '../session.js';
import { readable } from './client-names.js';
import { ensureOnServer, enter, findStatement, hiddenSender, plan } from './extended-query.js';
import { localAnswer } from './local-answers.js';
import { NO_PARAMETERS, parameterReader } from './parameters.js';
import { clearSequences } from './statement-frame.js';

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
    const start = client.inbox.start - HEADER_SIZE;
    entry.replay = { cached, messages: client.inbox.buffer.subarray(start, oneShotEnd(client.inbox, start)) };
    link.barrierAfterBatch = true;
  }
  bind.write(link.server.out, name, extra);
  link.note(run, session.lease.settings);
  if (bind.portal !== '') link.barrierAfterBatch = true;
  return true;
}
