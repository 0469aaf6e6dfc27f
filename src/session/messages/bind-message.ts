import { Bind } from '../../wire/bind.js';
import { isExecutedNext } from '../../wire/look-ahead.js';
import { Backend, HEADER_SIZE } from '../../wire/message-types.js';
import { boardBind } from '../convoy/boarding.js';
import type { Session } from '../session.js';
import { ensureOnServer, enter, findStatement, hiddenSender, plan } from './extended-query.js';
import { localAnswer } from './local-answers.js';
import { admitBind } from './parameters.js';
import { clearSequences } from './statement-frame.js';

export function handleBind(session: Session): boolean {
  const { client, names } = session;
  const bind = new Bind(client.reader());
  const statement = findStatement(session, bind.statement);
  const run = statement && plan(session, statement.sql, statement.types);
  if (!statement || !run) return false;
  if (bind.portal !== '') names.checkPortalRoom();
  const slots = admitBind(bind, statement, run, client.encoding);
  const answer = bind.portal === '' ? localAnswer(session, run) : undefined;
  // With its Execute next, no server can come between, and none needs to know of the portal.
  if (answer && isExecutedNext(client.inbox, answer.columns.length)) {
    client.out.begin(Backend.BindComplete).end();
    names.setPortal('', { run, batch: session.batch, executed: false, local: { answer, bind } });
    return true;
  }
  if (boardBind(session, run, statement, bind, slots)) return false;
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
    const { buffer, start, filled } = client.inbox;
    entry.replay = { cached, messages: buffer.subarray(start - HEADER_SIZE, filled) };
    link.barrierAfterBatch = true;
  }
  bind.write(link.server.out, name, slots);
  link.note(run, session.lease.settings);
  if (bind.portal !== '') link.barrierAfterBatch = true;
  return true;
}
