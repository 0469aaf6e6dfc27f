import { createHash } from 'node:crypto';
import pg, { type ClientBase } from 'pg';
import { quoteIdentifier } from '../../sql/quote.js';

const IN_USE = '55006';

export async function databaseOid(client: ClientBase, database: string): Promise<number | undefined> {
  const sql = 'SELECT oid FROM pg_catalog.pg_database WHERE datname = $1';
  return (await client.query<{ oid: number }>(sql, [database])).rows[0]?.oid;
}

/** CREATE DATABASE cannot be rolled back, so it happens under a name that nothing else would have. */
export function stagingName({ database: host }: pg.Client, database: string): string {
  return `partywall_new_${createHash('sha256').update(`${host}\0${database}`).digest('hex').slice(0, 32)}`;
}

export async function createDatabase(client: ClientBase, database: string): Promise<void> {
  const sql =
    'SELECT pg_catalog.getdatabaseencoding() AS encoding, datcollate, datctype FROM pg_catalog.pg_database WHERE datname = pg_catalog.current_database()';
  const [like] = (await client.query<{ encoding: string; datcollate: string; datctype: string }>(sql)).rows;
  const locale = like
    ? `ENCODING ${client.escapeLiteral(like.encoding)} LC_COLLATE ${client.escapeLiteral(like.datcollate)} LC_CTYPE ${client.escapeLiteral(like.datctype)}`
    : '';
  // Nobody can be connected to template0, so it is never busy.
  await client.query(`CREATE DATABASE ${quoteIdentifier(database)} TEMPLATE template0 ${locale}`);
}

export const dropDatabase = (client: ClientBase, database: string): Promise<void> =>
  whenVacated(client, database, `DROP DATABASE IF EXISTS ${quoteIdentifier(database)}`);

export const renameDatabase = (client: ClientBase, from: string, to: string): Promise<void> =>
  whenVacated(client, from, `ALTER DATABASE ${quoteIdentifier(from)} RENAME TO ${quoteIdentifier(to)}`);

/** Ends the upstream role's own connections to it, such as the proxies' idle ones, which may come back meanwhile. */
async function whenVacated(client: ClientBase, database: string, sql: string): Promise<void> {
  for (let attempt = 1; ; attempt += 1) {
    await client.query(
      `SELECT pg_catalog.pg_terminate_backend(pid) FROM pg_catalog.pg_stat_activity
       WHERE datname = $1 AND usename = session_user AND pid <> pg_catalog.pg_backend_pid()`,
      [database],
    );
    try {
      await client.query(sql);
      return;
    } catch (error) {
      if (attempt === 3 || !(error instanceof pg.DatabaseError && error.code === IN_USE)) throw error;
    }
  }
}
