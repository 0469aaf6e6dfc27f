import type { ClientBase } from 'pg';

/** Runs `work` in the transaction that the SQL `begin` opens. The client must not be in one already. */
export async function commitOrRollBack<T>(client: ClientBase, begin: string, work: () => Promise<T>): Promise<T> {
  try {
    await client.query(begin);
    const result = await work();
    await client.query('COMMIT');
    return result;
  } catch (error) {
    // If this fails the connection is gone, and the first failure is the one to report.
    await client.query('ROLLBACK').catch(() => {});
    throw error;
  }
}
