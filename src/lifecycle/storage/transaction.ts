import type { ClientBase } from 'pg';
import { commitOrRollBack } from '../../catalog/transaction.js';

/**
 * The lock timeout is short because other tenants' queries queue behind a change that waits for a shared table.
 * With row_security off, a policy that would hide rows is an error instead of rows left behind.
 */
const BEGIN = `BEGIN; SET LOCAL lock_timeout = '3s'; SET LOCAL statement_timeout = 0; SET LOCAL row_security = off`;

export const inTransaction = <T>(client: ClientBase, work: () => Promise<T>): Promise<T> =>
  commitOrRollBack(client, BEGIN, work);
