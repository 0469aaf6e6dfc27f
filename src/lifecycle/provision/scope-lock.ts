import { setTimeout as sleep } from 'node:timers/promises';
import type pg from 'pg';

const LOCK_POLL_MS = 100;

export async function tryScopeLock(client: pg.ClientBase, scope: string): Promise<boolean> {
  const sql = "SELECT pg_try_advisory_lock(hashtextextended('partywall migrations ' || $1, 0)) AS locked";
  return (await client.query<{ locked: boolean }>(sql, [scope])).rows[0]?.locked === true;
}

/**
 * The lock is on the connection that does the work, so it outlasts a killed process for as long as its statement
 * does. It is polled for: a waiting statement holds a snapshot, which a concurrent index build would wait for in turn.
 */
export async function withScopeLock<T>(client: pg.ClientBase, scope: string, work: () => Promise<T>): Promise<T> {
  while (!(await tryScopeLock(client, scope))) await sleep(LOCK_POLL_MS);
  try {
    return await work();
  } finally {
    const sql = "SELECT pg_advisory_unlock(hashtextextended('partywall migrations ' || $1, 0))";
    await client.query(sql, [scope]).catch(() => {});
  }
}
