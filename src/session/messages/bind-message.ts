import { Bind } from '../../wire/bind.js';
import { isExecutedNext } from '../../wire/look-ahead.js';
import { Backend } from '../../wire/message-types.js';
import { waitsToRideBind } from '../convoy/boarding.js';
import type { Session } from '../session.js';
import { newPortal } from './client-names.js';
import { ensureOnServer, enter, findStatement, plan } from './extended-query.js';
import { localAnswer } from './local-answers.js';
import { admitBind } from './parameters.js';
import { sendBind } from './portals.js';

export function handleBind(session: Session): boolean {
  const { client, names } = session;
  const bind = new Bind(client.reader());
  const statement = findStatement(session, bind.statement);
  const run = statement && plan(session, statement.sql, statement.types);
  if (!statement || !run) return false;
  if (bind.portal !== '') names.checkPortalRoom();
  const slots = admitBind(bind, statement, run, client.encoding);
  // With its Execute next, no server can come between, and none needs to know of the portal.
  const columns = run.plan.answer?.columns.length;
  const runsNext = columns !== undefined && bind.portal === '' && isExecutedNext(client.inbox, columns);
  if (runsNext) session.lease.releaseAhead(run);
  const answer = runsNext && localAnswer(session, run);
  if (answer) {
    client.out.begin(Backend.BindComplete).end();
    names.setPortal('', newPortal(run, session.batch, { answer, bind }));
    return true;
  }
  if (waitsToRideBind(session, run, statement, bind, slots)) return false;
  const link = enter(session, run);
  const name = link && ensureOnServer(session, link, statement, run);
  if (!link || name === undefined) return false;
  sendBind(session, link, newPortal(run, session.batch), bind, name, slots);
  return true;
}
