import { randomInt } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { quoteLiteral } from '../sql/quote.js';
import { TenantError } from '../tenants/tenant-error.js';
import type { Endpoint } from '../wire/endpoint.js';
import { endWithClient } from './backends.js';
import { connectInside, connectTo, type Location, type Use } from './location.js';
import { TEXT_SETTINGS } from './structure/fixed-settings.js';

/** Rows read the same on any server, none is hidden by a policy, and no limit meant for clients cuts a copy short. */
export const TRANSFER_SETTINGS = Object.entries({
  ...TEXT_SETTINGS,
  client_encoding: 'UTF8',
  row_security: 'off',
  synchronous_commit: 'on',
  default_transaction_isolation: 'read committed',
  statement_timeout: '0',
  lock_timeout: '0',
  idle_in_transaction_session_timeout: '0',
  idle_session_timeout: '0',
})
  .map(([name, value]) => `SET ${name} = ${quoteLiteral(value)}`)
  .join('; ');

const LOCK_NOT_AVAILABLE = '55P03';
const LOCK_ATTEMPTS = 30;

const PATH = ['pg_catalog', 'pg_temp'];

/** Whatever `work` has not committed is rolled back. */
async function closing<T>(client: pg.Client, work: Use<T>): Promise<T> {
  try {
    return await work(client);
  } finally {
    await closeClient(client);
  }
}

async function forTransfer(client: pg.Client): Promise<pg.Client> {
  await client.query(TRANSFER_SETTINGS);
  await endWithClient(client);
  return client;
}

/** As the URL's role. */
export const openClient = async (endpoint: Endpoint, database: string | undefined): Promise<pg.Client> =>
  forTransfer(await connectTo(endpoint, database, PATH));

export const withClient = async <T>(endpoint: Endpoint, database: string | undefined, work: Use<T>): Promise<T> =>
  closing(await openClient(endpoint, database), work);

/** Where the tenant's own objects are, as its role if it has one. */
export const openInside = async (at: Location): Promise<pg.Client> => forTransfer(await connectInside(at, PATH));

export const withInside = async <T>(at: Location, work: Use<T>): Promise<T> => closing(await openInside(at), work);

/** An abandoned COPY leaves the socket paused, where a polite end would wait for ever. */
export async function closeClient(client: pg.Client): Promise<void> {
  const ended = client.end();
  client.connection.stream.destroy();
  await ended;
}

/** In a transaction. Other tenants queue behind a wait for a shared table's lock, so each wait is short. */
export async function lockPatiently(client: pg.Client, statements: readonly string[]): Promise<void> {
  if (statements.length === 0) return;
  for (let attempt = 1; ; attempt += 1) {
    try {
      await client.query(`SAVEPOINT patience; SET LOCAL lock_timeout = '500ms'; ${statements.join('; ')};
        SET LOCAL lock_timeout = 0; RELEASE patience`);
      return;
    } catch (error) {
      if (!(error instanceof pg.DatabaseError) || error.code !== LOCK_NOT_AVAILABLE) throw error;
      await client.query('ROLLBACK TO patience; RELEASE patience');
      if (attempt === LOCK_ATTEMPTS)
        throw new TenantError('busy', 'a long transaction holds a lock on a table; try again later');
      await sleep(500);
    }
  }
}

/** Asks the servers themselves, since two URLs can spell one address in many ways. */
export async function compareEndpoints(
  a: Endpoint,
  b: Endpoint,
): Promise<{ sameServer: boolean; sameDatabase: boolean }> {
  const key = [randomInt(2 ** 31), randomInt(2 ** 31)];
  return withClient(a, undefined, async (holder) => {
    await holder.query('BEGIN');
    await holder.query('SELECT pg_advisory_xact_lock($1, $2)', key);
    const { rows } = await withClient(b, undefined, (observer) =>
      observer.query<{ here: boolean }>(
        `SELECT d.datname = current_database() AS here FROM pg_locks l JOIN pg_database d ON d.oid = l.database
         WHERE locktype = 'advisory' AND classid = $1 AND objid = $2`,
        key,
      ),
    );
    return { sameServer: rows.length > 0, sameDatabase: rows.some(({ here }) => here) };
  });
}
