import type { Inbox } from './inbox.js';
import { Frontend, HEADER_SIZE, Subject } from './message-types.js';

// What follows the inbox's current message, as far as it has arrived. Positions are in the inbox's buffer.

const UNNAMED_PORTAL_AND_STATEMENT = [0, 0];
const DESCRIBE_PORTAL = [Frontend.Describe, 0, 0, 0, 6, Subject.Portal, 0];
const EXECUTE = [Frontend.Execute, 0, 0, 0, 9, 0];
const EXECUTE_SIZE = EXECUTE.length + 4;
const SYNC = [Frontend.Sync, 0, 0, 0, 4];

export const isSyncNext = (inbox: Inbox): boolean => holds(inbox, inbox.end, SYNC);

export const describesPortalAt = (inbox: Inbox, at: number): boolean => holds(inbox, at, DESCRIBE_PORTAL);

/** Whether the current Bind's unnamed portal is run next, and to its end if it has a row. */
export function isExecutedNext(inbox: Inbox, columns: number): boolean {
  const start = pastDescribe(inbox, inbox.end);
  if (!holds(inbox, start, EXECUTE) || start + EXECUTE_SIZE > inbox.filled) return false;
  return columns === 0 || inbox.buffer.readInt32BE(start + EXECUTE.length) !== 1;
}

/** The row limit, if all that is left from `at` on is an Execute of the unnamed portal, at most its Describe, and a Sync. */
export function limitOfOnlyRun(inbox: Inbox, at: number): number | undefined {
  const start = pastDescribe(inbox, at);
  const sync = start + EXECUTE_SIZE;
  const isOnlyRun = sync === inbox.filled - SYNC.length && holds(inbox, start, EXECUTE) && holds(inbox, sync, SYNC);
  return isOnlyRun ? inbox.buffer.readInt32BE(start + EXECUTE.length) : undefined;
}

/** Where the next message ends, if it binds the unnamed statement to the unnamed portal. It may not all be there. */
export function unnamedBindEnd(inbox: Inbox): number | undefined {
  const { buffer, end: bind } = inbox;
  if (!holds(inbox, bind + HEADER_SIZE, UNNAMED_PORTAL_AND_STATEMENT) || buffer[bind] !== Frontend.Bind)
    return undefined;
  const length = buffer.readInt32BE(bind + 1);
  return length > 4 ? bind + 1 + length : undefined;
}

/** Whether the current Parse or Bind starts a whole batch that runs just that statement, once, in the unnamed portal. */
export function isBatchOfOneRun({ buffer, filled, type, start, end }: Inbox): boolean {
  const expected: number[] = [Frontend.Bind, Frontend.Execute, Frontend.Sync];
  const parsed = type === Frontend.Parse ? buffer.subarray(start, buffer.indexOf(0, start) + 1) : undefined;
  for (let at = parsed ? end : start - HEADER_SIZE; at + HEADER_SIZE <= filled; ) {
    const [next, body] = [buffer[at], at + HEADER_SIZE];
    at += 1 + buffer.readInt32BE(at + 1);
    if (at < body || at > filled) return false;
    if (next === Frontend.Flush) continue;
    if (next === Frontend.Describe && (buffer[body + 1] === 0 || parsed?.equals(buffer.subarray(body + 1, at))))
      continue;
    if (next !== expected.shift()) return false;
    if (next === Frontend.Sync) return true;
    if (buffer[body] !== 0) return false;
    if (next === Frontend.Bind && parsed?.equals(buffer.subarray(body + 1, body + 1 + parsed.length)) === false)
      return false;
  }
  return false;
}

const pastDescribe = (inbox: Inbox, at: number) => (describesPortalAt(inbox, at) ? at + DESCRIBE_PORTAL.length : at);

function holds({ buffer, filled }: Inbox, at: number, bytes: readonly number[]): boolean {
  if (at + bytes.length > filled) return false;
  for (let index = 0; index < bytes.length; index += 1) if (buffer[at + index] !== bytes[index]) return false;
  return true;
}
