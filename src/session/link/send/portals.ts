import type { Bind } from '../../../wire/bind.js';
import { writeClose, writeDescribe, writeExecute } from '../../../wire/frontend-messages.js';
import { Subject } from '../../../wire/message-types.js';
import type { SlotValues } from '../../statement/parameters.js';
import type { Portal } from '../../statement/prepared.js';
import type { Run } from '../../statement/run.js';
import type { Link } from '../link.js';
import type { Owed } from '../reply-queue.js';
import { clearSequences, hiddenSender, sendAfter, sendBefore } from './statement-frame.js';

// Sends a portal's messages, once they have been admitted and the link is in their context.

/** `statement` is its name on the server. */
export function sendBind(link: Link, run: Run, bind: Bind, statement: string, slots: SlotValues): Owed {
  // Not left to Execute, as FETCH can run a portal too.
  if (run.plan.drawsSequences) clearSequences(link, run, hiddenSender(link, run));
  const entry = link.expect('bind', false, run);
  bind.write(link.server.out, statement, slots, link.encoding);
  link.note(run);
  if (bind.portal !== '') link.awaitBatch();
  return entry;
}

export function sendDescribe(link: Link, name: string, run: Run | undefined): void {
  link.expect('description', false, run);
  writeDescribe(link.server.out, Subject.Portal, name);
}

/** Only the Execute. Without a run, the portal is one that SQL has declared, or none. */
export function sendExecute(link: Link, name: string, maxRows: number, run: Run | undefined): Owed {
  const rebind = run ? undefined : link.context.rebind();
  if (rebind) link.runHidden(rebind);
  const entry = link.expect('execution', false, run);
  writeExecute(link.server.out, name, run?.plan.hidesRows ? 0 : maxRows);
  return entry;
}

/** A portal's first Execute, with whatever must run around it. */
export function startPortal(link: Link, portal: Portal, name: string, maxRows: number): Owed {
  const { run } = portal;
  const send = hiddenSender(link, run);
  sendBefore(link, run, send);
  const entry = sendExecute(link, name, maxRows, run);
  portal.executed = true;
  entry.settled = (fate) => {
    portal.executed = fate !== 'skipped';
  };
  link.started(run, true);
  if (run.plan.copyIn) entry.afterCopy = () => sendAfter(link, run, entry, send);
  else sendAfter(link, run, entry, send);
  return entry;
}

export function sendClosePortal(link: Link, name: string): Owed {
  link.traces.doubtPin();
  const entry = link.expect('close', false);
  writeClose(link.server.out, Subject.Portal, name);
  return entry;
}
