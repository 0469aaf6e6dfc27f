import type { ClientBase } from 'pg';

/**
 * The lock timeout is short because other tenants' queries queue behind a change that waits for a shared table.
 * With row_security off, a policy that would hide rows is an error instead of rows left behind.
 */
const BEGIN = `BEGIN; SET LOCAL lock_timeout = '3s'; SET LOCAL statement_timeout = 0; SET LOCAL row_security = off`;

export async function inTransaction<T>(client: ClientBase, work: () => Promise<T>): Promise<T> {
  try {
    await client.query(BEGIN);
    const result = await work();
    await client.query('COMMIT');
    return result;
  } catch (error) {
    await client.query('ROLLBACK').catch(() => {});
    throw error;
  }
}
