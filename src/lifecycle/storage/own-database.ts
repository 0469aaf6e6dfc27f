import { createHash } from 'node:crypto';
import pg, { type ClientBase } from 'pg';
import { quoteIdentifier, quoteLiteral } from '../../sql/quote.js';
import { endOwnSessions } from '../backends.js';
import { withClient } from '../connections.js';
import type { Location } from '../location.js';

const IN_USE = '55006';

export async function databaseOid(client: ClientBase, database: string): Promise<number | undefined> {
  const sql = 'SELECT oid FROM pg_catalog.pg_database WHERE datname = $1';
  return (await client.query<{ oid: number }>(sql, [database])).rows[0]?.oid;
}

/** CREATE DATABASE cannot be rolled back, so it happens under a name that nothing else would have. */
export function stagingName({ database: host }: pg.Client, database: string): string {
  return `partywall_new_${createHash('sha256').update(`${host}\0${database}`).digest('hex').slice(0, 32)}`;
}

/** Each option of CREATE DATABASE, from the columns that this version of Postgres has. */
const LOCALE = `
  SELECT string_agg(format('%s %L', option, value), ' ') AS options
  FROM pg_catalog.pg_database, to_jsonb(pg_database) d, LATERAL (VALUES
    ('ENCODING', getdatabaseencoding()::text), ('LC_COLLATE', d ->> 'datcollate'), ('LC_CTYPE', d ->> 'datctype'),
    ('LOCALE_PROVIDER', '{"c": "libc", "i": "icu", "b": "builtin"}'::jsonb ->> (d ->> 'datlocprovider')),
    (CASE d ->> 'datlocprovider' WHEN 'b' THEN 'BUILTIN_LOCALE' ELSE 'ICU_LOCALE' END,
      coalesce(d ->> 'datlocale', d ->> 'daticulocale')),
    ('ICU_RULES', d ->> 'daticurules')) AS wanted (option, value)
  WHERE datname = current_database() AND value IS NOT NULL`;

const SAME_ROLE = `
  SELECT format('ALTER ROLE %I IN DATABASE %I SET role = %L', session_user, $1::text, current_user) AS sql
  WHERE current_user <> session_user`;

/** Before Postgres 15, `public` is a superuser's, and open to all who may connect. */
const MAY_GIVE_PUBLIC = `SELECT FROM pg_namespace WHERE nspname = 'public' AND pg_has_role(nspowner, 'USAGE')
  AND nspowner <> 'pg_database_owner'::regrole`;

/**
 * With the encoding and locale of the client's database. A role that the login takes there, it takes here too.
 * If the tenant that it is for has a role, that role owns it, and no other tenant's may connect.
 */
export async function createDatabase(client: ClientBase, database: string, at?: Location<'database'>): Promise<void> {
  const [locale] = (await client.query<{ options: string }>(LOCALE)).rows;
  // Nobody can be connected to template0, so it is never busy.
  await client.query(`CREATE DATABASE ${quoteIdentifier(database)} TEMPLATE template0 ${locale?.options ?? ''}`);
  const [role] = (await client.query<{ sql: string }>(SAME_ROLE, [database])).rows;
  if (role) await client.query(`SET LOCAL ROLE NONE; ${role.sql}`);
  if (!at?.role) return;
  const [name, owner] = [database, at.role.name].map(quoteIdentifier);
  await client.query(`REVOKE ALL ON DATABASE ${name} FROM PUBLIC; ALTER DATABASE ${name} OWNER TO ${owner}`);
  await withClient(at.endpoint, database, async (inside) => {
    if ((await inside.query(MAY_GIVE_PUBLIC)).rowCount) await inside.query(`ALTER SCHEMA public OWNER TO ${owner}`);
  });
}

/** Also ends other roles' sessions there, if it may. */
export async function dropDatabaseByForce(client: ClientBase, database: string): Promise<void> {
  await endOwnSessions(client, `datname = ${quoteLiteral(database)}`);
  await client.query(`DROP DATABASE IF EXISTS ${quoteIdentifier(database)} WITH (FORCE)`);
}

export const dropDatabase = (client: ClientBase, database: string): Promise<void> =>
  whenVacated(client, database, `DROP DATABASE IF EXISTS ${quoteIdentifier(database)}`);

export const renameDatabase = (client: ClientBase, from: string, to: string): Promise<void> =>
  whenVacated(client, from, `ALTER DATABASE ${quoteIdentifier(from)} RENAME TO ${quoteIdentifier(to)}`);

/** Ends the upstream role's and the tenant's connections to it, such as the proxies' idle ones, which may come back meanwhile. */
async function whenVacated(client: ClientBase, database: string, sql: string): Promise<void> {
  for (let attempt = 1; ; attempt += 1) {
    await endOwnSessions(client, `datname = ${quoteLiteral(database)}`, 0);
    try {
      await client.query(sql);
      return;
    } catch (error) {
      if (attempt === 3 || !(error instanceof pg.DatabaseError && error.code === IN_USE)) throw error;
    }
  }
}
