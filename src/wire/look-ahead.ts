import type { Inbox } from './inbox.js';
import { Frontend, HEADER_SIZE, Subject } from './message-types.js';

// What follows the inbox's current message, as far as it has arrived. Positions are in the inbox's buffer.

const UNNAMED_PORTAL_AND_STATEMENT = Uint8Array.of(0, 0);
const DESCRIBE_PORTAL = Uint8Array.of(Frontend.Describe, 0, 0, 0, 6, Subject.Portal, 0);
const EXECUTE = Uint8Array.of(Frontend.Execute, 0, 0, 0, 9, 0);
const EXECUTE_SIZE = HEADER_SIZE + 5;
const SYNC = Uint8Array.of(Frontend.Sync, 0, 0, 0, 4);

export const isSyncNext = (inbox: Inbox): boolean => holds(inbox, inbox.end, SYNC);

/** Whether the current Bind's unnamed portal is run next, and to its end if it has a row. */
export function isExecutedNext(inbox: Inbox, columns: number): boolean {
  const end = executeEnd(inbox, inbox.end);
  return end !== undefined && (columns === 0 || inbox.buffer.readInt32BE(end - 4) !== 1);
}

/** Whether all that is left from `at` on is an Execute of the unnamed portal, at most its Describe, and a Sync. */
export function endsWithOneRun(inbox: Inbox, at: number): boolean {
  const sync = executeEnd(inbox, at);
  return sync === inbox.filled - SYNC.length && holds(inbox, sync, SYNC);
}

/** Where the Bind after the current Parse ends, if it binds the unnamed statement for one run and nothing follows. */
export function oneShotBindEnd(inbox: Inbox): number | undefined {
  const { buffer, end: bind } = inbox;
  if (!holds(inbox, bind + HEADER_SIZE, UNNAMED_PORTAL_AND_STATEMENT) || buffer[bind] !== Frontend.Bind)
    return undefined;
  const length = buffer.readInt32BE(bind + 1);
  return length > 4 && endsWithOneRun(inbox, bind + 1 + length) ? bind + 1 + length : undefined;
}

/** Where the Execute of the unnamed portal ends, if that and at most its Describe have arrived from `at` on. */
function executeEnd(inbox: Inbox, at: number): number | undefined {
  const start = holds(inbox, at, DESCRIBE_PORTAL) ? at + DESCRIBE_PORTAL.length : at;
  return holds(inbox, start, EXECUTE) && start + EXECUTE_SIZE <= inbox.filled ? start + EXECUTE_SIZE : undefined;
}

function holds({ buffer, filled }: Inbox, at: number, bytes: Uint8Array): boolean {
  if (at + bytes.length > filled) return false;
  for (let index = 0; index < bytes.length; index += 1) if (buffer[at + index] !== bytes[index]) return false;
  return true;
}
