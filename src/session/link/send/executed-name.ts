import { EXECUTED_STATEMENT, type Plan } from '../../../isolation/index.js';
import { quoteIdentifier } from '../../../sql/quote.js';
import { writeClose } from '../../../wire/frontend-messages.js';
import { Subject } from '../../../wire/message-types.js';
import type { Link } from '../link.js';

// The server has a client's SQL-level prepared statement only for the moment that it runs, always under one name.

export const usesExecutedName = ({ command, executes }: Plan): boolean =>
  command === 'prepare' || executes !== undefined;

export const DEALLOCATE_EXECUTED = `DEALLOCATE ${quoteIdentifier(EXECUTED_STATEMENT)}`;

/** An error may have left the name taken. Unlike DEALLOCATE, a Close cannot fail. */
export function freeExecutedName(link: Link): void {
  link.expect('close', true);
  writeClose(link.server.out, Subject.Statement, EXECUTED_STATEMENT);
}
