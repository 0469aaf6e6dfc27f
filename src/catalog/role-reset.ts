import type { ClientBase } from 'pg';
import { quoteIdentifier, quoteLiteral } from '../sql/quote.js';
import type { Endpoint } from '../wire/endpoint.js';
import { createVerifier } from '../wire/scram-keys.js';
import { withConnection } from './direct-connection.js';
import { markOf, OWN_ROLES } from './tenant-role.js';

/** The role can keep its own rows in the catalogs locked, in a transaction that it leaves open. */
const BEGIN = `BEGIN; SET LOCAL lock_timeout = '1s'; SET LOCAL search_path = pg_catalog, pg_temp`;

const IS_MARKED = `SELECT FROM pg_roles WHERE rolname = $1 AND shobj_description(oid, 'pg_authid') = $2`;

/** ALLOW_CONNECTIONS stays: it fences a move, and nobody can turn it off for the database that they are in. */
const RESETS = `
  SELECT format('ALTER ROLE %I IN DATABASE %I RESET ALL', rolname, datname) AS sql
  FROM pg_roles r JOIN pg_db_role_setting ON setrole = r.oid JOIN pg_database d ON d.oid = setdatabase
  WHERE rolname = $1
  UNION ALL
  SELECT format('ALTER DATABASE %1$I RESET ALL; ALTER DATABASE %1$I CONNECTION LIMIT -1 IS_TEMPLATE false;
    GRANT CONNECT ON DATABASE %1$I TO %2$I', datname, rolname)
  FROM pg_roles r JOIN pg_database ON datdba = r.oid WHERE rolname = $1`;

const SHAKEN_OFF = `
  SELECT pg_catalog.format('GRANT %I TO CURRENT_USER', rolname) AS sql FROM pg_catalog.pg_roles
  WHERE rolname = ANY ($1) AND oid IN (${OWN_ROLES}) AND NOT pg_catalog.pg_has_role(oid, 'MEMBER')`;

async function runEach(client: ClientBase, query: string, value: unknown): Promise<void> {
  for (const { sql } of (await client.query<{ sql: string }>(query, [value])).rows) await client.query(sql);
}

/** Before Postgres 15 a role can revoke itself from the URL's role, which could then neither stop nor drop it. */
export const rejoinRoles = (client: ClientBase, names: readonly string[]): Promise<void> =>
  runEach(client, SHAKEN_OFF, names);

/** Undoes what a tenant's role has set for single databases, and whatever keeps visitors out of its own. */
export async function resetDatabases(client: ClientBase, role: string): Promise<void> {
  await rejoinRoles(client, [role]);
  await runEach(client, RESETS, role);
}

/**
 * Undoes what a tenant's role can do to its own login: its password, its defaults, and those of its database.
 * `home` is the URL's role in the URL's own database, where no tenant can have planted anything.
 */
export function resetRole(home: Endpoint, { name, password }: { name: string; password: string }): Promise<void> {
  return withConnection(home, async (client: ClientBase) => {
    const role = quoteIdentifier(name);
    const verifier = quoteLiteral(await createVerifier(password));
    await client.query(BEGIN);
    // The name may have passed to a new tenant, whose role a stale proxy must not take over.
    if ((await client.query(IS_MARKED, [name, markOf({ password })])).rowCount === 0)
      throw new Error(`role "${name}" is missing, or is not this tenant's`);
    await resetDatabases(client, name);
    await client.query(`ALTER ROLE ${role} PASSWORD ${verifier}; ALTER ROLE ${role} RESET ALL; COMMIT`);
  });
}
