import { randomBytes } from 'node:crypto';
import type pg from 'pg';
import { connectDirectly } from '../../catalog/direct-connection.js';
import { quoteIdentifier } from '../../sql/quote.js';
import type { Endpoint } from '../../wire/endpoint.js';
import { backendOf, endOwnSessions } from '../backends.js';
import type { Location } from '../location.js';
import { tryScopeLock, withScopeLock } from '../provision/scope-lock.js';
import { createDatabase, dropDatabaseByForce } from '../storage/own-database.js';
import { createSchema } from '../storage/own-schema.js';

const PREFIX = 'partywall_scratch_';
const SIGNALS = ['SIGINT', 'SIGTERM'] as const;

const KINDS = {
  schema: {
    list: 'SELECT nspname AS name, nspowner AS owner FROM pg_namespace',
    drop: (keeper: pg.Client, name: string) => keeper.query(`DROP SCHEMA IF EXISTS ${quoteIdentifier(name)} CASCADE`),
  },
  database: {
    list: 'SELECT datname AS name, datdba AS owner FROM pg_database',
    drop: dropDatabaseByForce,
  },
};

/**
 * Makes a schema, or a database like a tenant's, for the length of `work`, which gets its name and a connection to it. Its lock says that
 * it is in use: one that a killed process left has none, and the next run removes it.
 */
export async function withScratch<T>(
  endpoint: Endpoint,
  like: Location<'database'> | 'schema',
  work: (client: pg.Client, name: string) => Promise<T>,
): Promise<T> {
  const kind = like === 'schema' ? like : like.kind;
  const keeper = await connectDirectly(endpoint);
  const drop = (name: string) => KINDS[kind].drop(keeper, name);
  try {
    // Advisory locks are per database, so the name says in which one to look.
    const { rows } = await keeper.query<{ prefix: string; found: string[] }>(
      `SELECT prefix, ARRAY(SELECT name::text FROM (${KINDS[kind].list}) s
         WHERE starts_with(name, prefix) AND pg_has_role(owner, 'USAGE')) AS found
       FROM (SELECT $1 || oid || '_' AS prefix FROM pg_database WHERE datname = current_database()) d`,
      [PREFIX],
    );
    for (const left of rows[0]?.found ?? []) if (await tryScopeLock(keeper, left)) await drop(left);

    const name = `${rows[0]?.prefix}${randomBytes(6).toString('hex')}`;
    return await withScopeLock(keeper, name, async () => {
      await (like === 'schema'
        ? createSchema(keeper, name)
        : createDatabase(keeper, name, { ...like, role: undefined }));
      try {
        const client = await connectDirectly(endpoint, kind === 'database' ? { database: name } : {});
        return await interruptibly(keeper, client, () => work(client, name)).finally(() => client.end());
      } finally {
        await drop(name);
      }
    });
  } finally {
    await keeper.end();
  }
}

/** A signal makes the work fail, instead of ending the process before it has cleared up. */
async function interruptibly<T>(keeper: pg.Client, client: pg.Client, work: () => Promise<T>): Promise<T> {
  const stop = () => void endOwnSessions(keeper, `pid = ${backendOf(client)}`).catch(() => {});
  for (const signal of SIGNALS) process.once(signal, stop);
  try {
    return await work();
  } finally {
    for (const signal of SIGNALS) process.off(signal, stop);
  }
}
