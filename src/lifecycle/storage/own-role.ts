// A tenant's own Postgres role, on one server.
import { randomBytes } from 'node:crypto';
import type { ClientBase } from 'pg';
import { rejoinRoles, resetDatabases } from '../../catalog/role-reset.js';
import { markOf, OWN_ROLE_MARK, OWN_ROLES } from '../../catalog/tenant-role.js';
import { commitOrRollBack } from '../../catalog/transaction.js';
import { quoteIdentifier, quoteLiteral } from '../../sql/quote.js';
import type { OwnRole } from '../../tenants/placement.js';
import { TenantError } from '../../tenants/tenant-error.js';
import type { Endpoint } from '../../wire/endpoint.js';
import { createVerifier } from '../../wire/scram-keys.js';
import { endOwnSessions } from '../backends.js';
import { withClient } from '../connections.js';

const MAX_NAME_BYTES = 63;

/** The name that the role has on this server, if it is there. */
export async function findRole(client: ClientBase, role: OwnRole): Promise<string | undefined> {
  const sql = `SELECT rolname FROM pg_catalog.pg_roles r JOIN pg_catalog.pg_shdescription d ON d.objoid = r.oid
    WHERE description = $1`;
  return (await client.query<{ rolname: string }>(sql, [markOf(role)])).rows[0]?.rolname;
}

/** Undefined if no role has the name. */
async function commentOn(client: ClientBase, name: string): Promise<string | undefined> {
  const sql = `SELECT coalesce(pg_catalog.shobj_description(oid, 'pg_authid'), '') AS comment
    FROM pg_catalog.pg_roles WHERE rolname = $1`;
  return (await client.query<{ comment: string }>(sql, [name])).rows[0]?.comment;
}

const taken = (name: string) =>
  new TenantError('conflict', `role "${name}" already exists, and is not this tenant's; rename or drop that role`);

const CAN_MANAGE = `
  SELECT current_user AS name, rolsuper OR rolcreaterole AS creates, rolsuper OR rolinherit OR modern AS inherits, modern
  FROM pg_catalog.pg_roles, LATERAL (SELECT current_setting('server_version_num')::int4 >= 160000 AS modern) version
  WHERE rolname = current_user`;

/** The URL's role, if it can make roles and act for them. */
async function requireManager(client: ClientBase) {
  const { rows } = await client.query<{ name: string; creates: boolean; inherits: boolean; modern: boolean }>(
    CAN_MANAGE,
  );
  const [manager] = rows;
  if (manager?.creates && manager.inherits) return manager;
  const lacking = manager?.creates ? 'INHERIT' : 'CREATEROLE';
  throw new TenantError(
    'conflict',
    `own_role needs the URL's role to have ${lacking}; run: ALTER ROLE ${quoteIdentifier(manager?.name ?? '')} ${lacking}`,
  );
}

/**
 * A new role, or `current` under a new name, that this server has room for. It changes nothing. Roles belong to the
 * whole server, so the name gets a suffix where another registry's tenant has it.
 */
export async function planRole(client: ClientBase, name: string, current?: OwnRole): Promise<OwnRole> {
  await requireManager(client);
  const role = { name, password: current?.password ?? randomBytes(32).toString('base64url') };
  const comment = await commentOn(client, name);
  if (comment === undefined || comment === markOf(role)) return role;
  if (!comment.startsWith(OWN_ROLE_MARK)) throw taken(name);
  const suffix = `_${markOf(role).slice(-8)}`;
  const stem = [...name];
  while (Buffer.byteLength(stem.join('') + suffix) > MAX_NAME_BYTES) stem.pop();
  return { ...role, name: stem.join('') + suffix };
}

/** Outside a transaction. Makes the role, or gives it its name and password again. A stranger's is an error. */
export async function ensureRole(client: ClientBase, role: OwnRole): Promise<void> {
  const manager = await requireManager(client);
  const found = await findRole(client, role);
  if (found !== role.name && (await commentOn(client, role.name)) !== undefined) throw taken(role.name);
  const name = quoteIdentifier(role.name);
  const statements = [
    found === undefined && `CREATE ROLE ${name}; COMMENT ON ROLE ${name} IS ${quoteLiteral(markOf(role))}`,
    found !== undefined && found !== role.name && `ALTER ROLE ${quoteIdentifier(found)} RENAME TO ${name}`,
    `ALTER ROLE ${name} LOGIN PASSWORD ${quoteLiteral(await createVerifier(role.password))}`,
    `GRANT ${name} TO ${quoteIdentifier(manager.name)}${manager.modern ? ' WITH INHERIT TRUE, SET TRUE' : ''}`,
  ];
  await commitOrRollBack(client, 'BEGIN', () => client.query(statements.filter(Boolean).join('; ')));
}

/** Its temporary objects go with them. */
export async function endRoleSessions(client: ClientBase, role: OwnRole | undefined): Promise<void> {
  const name = role && (await findRole(client, role));
  if (name !== undefined) await endOwnSessions(client, `usename = ${quoteLiteral(name)}`);
}

const DATABASES_THAT_NAME_IT = `
  SELECT DISTINCT datname, CASE WHEN datdba IN (${OWN_ROLES}) THEN pg_get_userbyid(datdba) END AS tenant
  FROM pg_shdepend s JOIN pg_database d ON d.oid = dbid JOIN pg_roles r ON r.oid = refobjid
  WHERE refclassid = 'pg_authid'::regclass AND rolname = $1 AND datname <> current_database()`;

/** With all that it still owns or was granted on this server. A role that is gone, or a stranger's, is left alone. */
export const dropRole = (endpoint: Endpoint, role: OwnRole): Promise<void> =>
  withClient(endpoint, undefined, async (host) => {
    const name = await findRole(host, role);
    if (name === undefined) return;
    const quoted = quoteIdentifier(name);
    await host.query(`ALTER ROLE ${quoted} NOLOGIN`);
    await rejoinRoles(host, [name]);
    await endRoleSessions(host, role);
    const dropOwned = `SET lock_timeout = '10s'; DROP OWNED BY ${quoted} CASCADE`;
    const { rows } = await host.query<{ datname: string; tenant: string | null }>(DATABASES_THAT_NAME_IT, [name]);
    for (const { datname, tenant } of rows) {
      if (tenant !== null) await resetDatabases(host, tenant);
      await withClient(endpoint, datname, (client) => client.query(dropOwned));
    }
    await host.query(`${dropOwned}; DROP ROLE ${quoted}`);
  });
