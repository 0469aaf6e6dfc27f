import type pg from 'pg';
import { lockWithin, tryLock } from '../../tenants/locks.js';

const lockName = (scope: string) => `partywall migrations ${scope}`;

export const tryScopeLock = async (client: pg.ClientBase, scope: string): Promise<boolean> =>
  (await tryLock(client, lockName(scope))) !== undefined;

/**
 * The lock is on the connection that does the work, so it outlasts a killed process for as long as its statement
 * does. Nobody waits for one that a tenant's own role holds: the tenant's lock in the registry keeps those runs apart.
 */
export async function withScopeLock<T>(client: pg.ClientBase, scope: string, work: () => Promise<T>): Promise<T> {
  const unlock = await lockWithin(client, lockName(scope), Number.POSITIVE_INFINITY);
  try {
    return await work();
  } finally {
    await unlock?.();
  }
}
