import { createHash } from 'node:crypto';
import pg, { type ClientBase } from 'pg';
import { quoteIdentifier, quoteLiteral } from '../../sql/quote.js';
import { TenantError } from '../../tenants/tenant-error.js';
import { endOwnSessions } from '../backends.js';
import { withClient } from '../connections.js';
import type { Location } from '../location.js';
import { refuseExposures } from './confine-role.js';
import { dropAll, handOver, handOverDatabase, listObjects } from './hand-over.js';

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

/** By SQLSTATE. */
const TEMPLATE_FAULTS: Readonly<Record<string, readonly [TenantError['kind'], string]>> = {
  [IN_USE]: ['busy', 'has a session, and Postgres copies only an idle database; end that session, and try again'],
  '3D000': ['conflict', 'does not exist on this server'],
  '42501': [
    'conflict',
    "cannot be copied by the URL's role, which needs CREATEDB, and to own it or find it IS_TEMPLATE",
  ],
};

async function copyTemplate(client: ClientBase, database: string, template: string | undefined): Promise<void> {
  const create = `CREATE DATABASE ${quoteIdentifier(database)} TEMPLATE`;
  if (template === undefined) {
    const [locale] = (await client.query<{ options: string }>(LOCALE)).rows;
    // Nobody can be connected to template0, so it is never busy.
    return void (await client.query(`${create} template0 ${locale?.options ?? ''}`));
  }
  await client.query(`${create} ${quoteIdentifier(template)}`).catch((error: pg.DatabaseError) => {
    const fault = TEMPLATE_FAULTS[error.code ?? ''];
    throw fault ? new TenantError(fault[0], `the template "${template}" ${fault[1]}`) : error;
  });
}

/**
 * A copy of the template, or else empty and with the locale of the client's database. A role that the login takes
 * there, it takes here too. The tenant's own role, if it has one, gets all that the URL's role can give.
 * `forLoading` keeps only the template's extensions, since what is loaded has its own copy of the rest.
 */
export async function createDatabase(
  client: ClientBase,
  database: string,
  at?: Location<'database'>,
  forLoading = false,
): Promise<void> {
  await copyTemplate(client, database, at?.template);
  const [same] = (await client.query<{ sql: string }>(SAME_ROLE, [database])).rows;
  if (same) await client.query(`SET LOCAL ROLE NONE; ${same.sql}`);
  const empties = forLoading && at?.template !== undefined;
  if (!at || !(at.role || empties)) return;
  await withClient(at.endpoint, database, async (inside) => {
    const ours = async () => (await listObjects(inside, undefined)).filter((object) => object.ours);
    if (empties) await inside.query(dropAll(await ours()).join('; '));
    if (!at.role) return;
    const { name } = at.role;
    await inside.query([...handOverDatabase(database, name), ...handOver(await ours(), name)].join('; '));
    await refuseExposures(inside, at);
  });
}

/** Also ends other roles' sessions there, if it may. */
export async function dropDatabaseByForce(client: ClientBase, database: string): Promise<void> {
  await endOwnSessions(client, `datname = ${quoteLiteral(database)}`);
  await client.query(`DROP DATABASE IF EXISTS ${quoteIdentifier(database)} WITH (FORCE)`);
}

export async function dropDatabase(client: ClientBase, database: string): Promise<void> {
  const name = quoteIdentifier(database);
  // Its tenant's role can have made it one.
  const isTemplate = 'SELECT FROM pg_catalog.pg_database WHERE datname = $1 AND datistemplate';
  if ((await client.query(isTemplate, [database])).rowCount)
    await client.query(`ALTER DATABASE ${name} IS_TEMPLATE false`);
  await whenVacated(client, database, `DROP DATABASE IF EXISTS ${name}`);
}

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
