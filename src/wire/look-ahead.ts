import type { Inbox } from './inbox.js';
import { Frontend, HEADER_SIZE, Subject } from './message-types.js';

const DESCRIBE_PORTAL = [Frontend.Describe, 0, 0, 0, 6, Subject.Portal, 0];
const EXECUTE = [Frontend.Execute, 0, 0, 0, 9, 0];
const EXECUTE_SIZE = HEADER_SIZE + 5;

const holds = ({ buffer, filled }: Inbox, at: number, bytes: readonly number[]) =>
  at + bytes.length <= filled && bytes.every((byte, index) => buffer[at + index] === byte);

/** Where the Execute of the unnamed portal ends, if that and at most its Describe have arrived from `at` on. */
function executeEnd(inbox: Inbox, at: number): number | undefined {
  const start = holds(inbox, at, DESCRIBE_PORTAL) ? at + DESCRIBE_PORTAL.length : at;
  return holds(inbox, start, EXECUTE) && start + EXECUTE_SIZE <= inbox.filled ? start + EXECUTE_SIZE : undefined;
}

/** Whether the current Bind's unnamed portal is run next, and to its end if it has a row. */
export function isExecutedNext(inbox: Inbox, columns: number): boolean {
  const end = executeEnd(inbox, inbox.end);
  return end !== undefined && (columns === 0 || inbox.buffer.readInt32BE(end - 4) !== 1);
}

export const isSyncNext = (inbox: Inbox): boolean => holds(inbox, inbox.end, [Frontend.Sync]);
const BIND_UNNAMED = [0, 0];
const SYNC = [Frontend.Sync, 0, 0, 0, 4];

/** Where the batch ends, if from `bind` on it is just a Bind and an Execute of the unnamed statement, and a Sync. */
export function oneShotEnd(inbox: Inbox, bind: number): number | undefined {
  const { buffer } = inbox;
  if (!holds(inbox, bind + HEADER_SIZE, BIND_UNNAMED) || buffer[bind] !== Frontend.Bind) return undefined;
  const length = buffer.readInt32BE(bind + 1);
  const sync = length > 4 ? executeEnd(inbox, bind + 1 + length) : undefined;
  return sync !== undefined && holds(inbox, sync, SYNC) ? sync + SYNC.length : undefined;
}
