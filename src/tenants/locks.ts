// A tenant's own role can take any advisory lock, so nothing here waits for one. Each process raises a flag, which is
// a lock whose key is half random, and looks in pg_locks for the flags of others. A tenant's flags are passed over.
import { randomInt } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { ClientBase } from 'pg';
import { OWN_ROLES } from '../catalog/tenant-role.js';
import { quoteLiteral } from '../sql/quote.js';

export type Unlock = () => Promise<void>;

const randomKey = (): number => randomInt(1, 2 ** 31);

/** SQL for the `pid`, `kind` and `number` of this database's flags. */
export const FLAGS = `
  SELECT pid, classid::pg_catalog.int4 AS kind, objid::pg_catalog.int4 AS number FROM pg_catalog.pg_locks l
  WHERE locktype = 'advisory' AND granted AND pid IS NOT NULL
    AND database = (SELECT oid FROM pg_catalog.pg_database WHERE datname = pg_catalog.current_database())
    AND NOT EXISTS (SELECT FROM pg_catalog.pg_stat_get_activity(l.pid) WHERE usesysid IN (${OWN_ROLES}))`;

/** Raises a flag of this kind for the rest of the session, and gives its number. */
export async function raiseFlag(client: ClientBase, kind: number): Promise<number> {
  for (;;) {
    const number = randomKey();
    if (await tryFlag(client, kind, number)) return number;
  }
}

export const tryFlag = async (client: ClientBase, kind: number, number: number): Promise<boolean> =>
  (await client.query('SELECT WHERE pg_catalog.pg_try_advisory_lock_shared($1, $2)', [kind, number])).rowCount === 1;

export const lowerFlag = (client: ClientBase, kind: number, number: number): Promise<unknown> =>
  client.query('SELECT pg_catalog.pg_advisory_unlock_shared($1, $2)', [kind, number]);

/** The first half of a name's flags. It is also that of the plain lock which earlier versions take for it. */
const kindOf = (name: string) =>
  `(pg_catalog.hashtextextended(${quoteLiteral(name)}, 0::pg_catalog.int8) >> 32)::pg_catalog.int4`;

const rivalsFor = (name: string) =>
  `SELECT FROM (${FLAGS}) f WHERE kind = ${kindOf(name)} AND pid <> pg_catalog.pg_backend_pid()`;

/** Until the session ends, or it is unlocked. Of two that try at the same moment, both can fail. */
export async function tryLock(client: ClientBase, name: string): Promise<Unlock | undefined> {
  const flag = `${kindOf(name)}, ${randomKey()}`;
  const plain = `pg_catalog.hashtextextended(${quoteLiteral(name)}, 0::pg_catalog.int8)`;
  const { rows } = await client.query<{ raised: boolean }>(`SELECT pg_catalog.pg_stat_clear_snapshot(),
    pg_catalog.pg_try_advisory_lock(${flag}) AS raised, pg_catalog.pg_try_advisory_lock(${plain})`);
  const lower = `SELECT pg_catalog.pg_advisory_unlock(${flag}), pg_catalog.pg_advisory_unlock(${plain})`;
  // If this fails the connection is gone, and the lock with it.
  const unlock = async () => void (await client.query(lower).catch(() => {}));
  if (rows[0]?.raised && (await client.query(rivalsFor(name))).rowCount === 0) return unlock;
  await unlock();
  return undefined;
}

/**
 * Undefined if the time runs out. It polls: a statement that waited would hold a snapshot, which a concurrent index
 * build would wait for in turn.
 */
export const lockWithin = (client: ClientBase, name: string, waitMs: number): Promise<Unlock | undefined> =>
  pollUntil(waitMs, () => tryLock(client, name));

/** A statement that waits its turn, and keeps it until the transaction ends. The exception lowers the flag. */
export const lockUntilCommit = (name: string): string => `DO $lock$ BEGIN LOOP
  BEGIN
    PERFORM pg_catalog.pg_stat_clear_snapshot();
    IF pg_catalog.pg_try_advisory_xact_lock(${kindOf(name)}, (pg_catalog.random() * 2e9::pg_catalog.float8)::pg_catalog.int4) THEN
      IF NOT EXISTS (${rivalsFor(name)}) THEN RETURN; END IF;
    END IF;
    RAISE lock_not_available;
  EXCEPTION WHEN lock_not_available THEN
    PERFORM pg_catalog.pg_sleep(pg_catalog.random() / 10::pg_catalog.float8);
  END;
END LOOP; END $lock$`;

export async function pollUntil<T>(limitMs: number, attempt: () => Promise<T>): Promise<T> {
  const deadline = performance.now() + limitMs;
  for (;;) {
    const result = await attempt();
    if (result || performance.now() >= deadline) return result;
    await sleep(randomInt(20, 80));
  }
}
