import type { Bind } from '../../wire/bind.js';
import { writeDescribe, writeExecute } from '../../wire/frontend-messages.js';
import { Subject } from '../../wire/message-types.js';
import type { Link } from '../link/link.js';
import type { Owed } from '../link/reply-queue.js';
import type { Run } from '../run.js';
import type { Session } from '../session.js';
import type { Portal } from './client-names.js';
import { hiddenSender } from './extended-query.js';
import type { SlotValues } from './parameters.js';
import { clearSequences, sendAfter, sendBefore } from './statement-frame.js';

// Sends a portal's messages, once they have been admitted and the link is in their context.

/** `statement` is its name on the server. */
export function sendBind(
  session: Session,
  link: Link,
  portal: Portal,
  bind: Bind,
  statement: string,
  slots: SlotValues,
): Owed {
  const { run } = portal;
  // Not left to Execute, as FETCH can run a portal too.
  if (run.plan.drawsSequences) clearSequences(session, link, run, hiddenSender(session, link, run));
  const entry = link.expect('bind', false, run);
  entry.settled = session.names.bindPortal(bind.portal, portal);
  bind.write(link.server.out, statement, slots, session.client.encoding);
  link.note(run, session.lease.settings);
  if (bind.portal !== '') link.barrierAfterBatch = true;
  return entry;
}

export function sendDescribe(link: Link, name: string, run: Run | undefined): void {
  link.expect('description', false, run);
  writeDescribe(link.server.out, Subject.Portal, name);
}

/** Only the Execute. Without a run, the portal is one that SQL has declared, or none. */
export function sendExecute(link: Link, name: string, maxRows: number, run: Run | undefined): Owed {
  const rebind = run ? undefined : link.rebind();
  if (rebind) link.runHidden(rebind);
  const entry = link.expect('execution', false, run);
  writeExecute(link.server.out, name, run?.plan.hidesRows ? 0 : maxRows);
  return entry;
}

/** A portal's first Execute, with whatever must run around it. */
export function startPortal(session: Session, link: Link, portal: Portal, name: string, maxRows: number): Owed {
  const { run } = portal;
  const send = hiddenSender(session, link, run);
  sendBefore(session, link, run, send);
  const entry = sendExecute(link, name, maxRows, run);
  portal.executed = true;
  entry.settled = (fate) => {
    portal.executed = fate !== 'skipped';
  };
  session.sent(link, run);
  link.awaitsCopy = run.plan.copyIn !== undefined;
  if (link.awaitsCopy) entry.afterCopy = () => sendAfter(session, link, run, entry, send);
  else sendAfter(session, link, run, entry, send);
  return entry;
}
