import type { ClientBase } from 'pg';
import type { Catalog } from '../catalog/catalog.js';
import { CAN_SET_ROLE, IS_CONFINED, OWNERS_MARK, type RoleJob, roleName } from '../catalog/tenant-role.js';
import { quoteIdentifier, quoteLiteral } from '../sql/quote.js';

/** Marks a role as ours to use and to drop. */
const MARK = 'Made by `partywall harden`, format 1';

export interface Role {
  readonly name: string;
  readonly exists: boolean;
  readonly ours: boolean;
  readonly confined: boolean;
  readonly reachable: boolean;
  readonly logsIn: boolean;
}

/**
 * The upstream role must be able to become `tenant` without inheriting from it, or the policies would bind it too.
 * Before Postgres 16 only a whole role can be NOINHERIT, so there `bridge` stands between the two.
 */
export interface Roles {
  readonly tenant: Role;
  readonly bridge: Role;
  /** The group of the schema tenants' own roles. */
  readonly owners: Role;
  /** By name, since `TO SESSION_USER` is reported to crash some hosted servers. */
  readonly upstream: string;
}

export async function readRoles(client: ClientBase): Promise<Roles> {
  const read = async (job: RoleJob, mark = MARK): Promise<Role> => {
    const { rows } = await client.query<Role>(
      `SELECT name, r.oid IS NOT NULL AS exists, shobj_description(r.oid, 'pg_authid') IS NOT DISTINCT FROM $1 AS ours,
         ${IS_CONFINED} AS confined, coalesce(${CAN_SET_ROLE}, false) AS reachable, r.rolcanlogin IS TRUE AS "logsIn"
       FROM (SELECT ${roleName(job)} AS name) wanted LEFT JOIN pg_roles r ON r.rolname = name`,
      [mark],
    );
    const [role] = rows;
    if (!role) throw new Error('the database did not describe its roles');
    if (role.exists && !role.ours) throw new Error(`role "${role.name}" was not made by \`harden\`; rename or drop it`);
    return role;
  };
  const { rows } = await client.query<{ name: string }>('SELECT session_user AS name');
  return {
    tenant: await read('tenant'),
    bridge: await read('bridge'),
    owners: await read('owners', OWNERS_MARK),
    upstream: rows[0]?.name ?? '',
  };
}

export function create({ name, exists }: Role, mark = MARK): string[] {
  const role = quoteIdentifier(name);
  return exists ? [] : [`CREATE ROLE ${role} NOLOGIN NOINHERIT`, `COMMENT ON ROLE ${role} IS ${quoteLiteral(mark)}`];
}

export function makeRoles(roles: Roles, { serverVersion, citusTables }: Catalog): string[] {
  // Citus connects to its workers as the current role. That has no password, so it gets in only where the nodes trust it.
  const login = citusTables && !roles.tenant.logsIn ? [`ALTER ROLE ${quoteIdentifier(roles.tenant.name)} LOGIN`] : [];
  return [...makeReachable(roles, serverVersion), ...login];
}

function makeReachable({ tenant, bridge, upstream }: Roles, serverVersion: number): string[] {
  if (tenant.exists && !tenant.confined) {
    throw new Error(`policies may not bind role "${tenant.name}"; take away its SUPERUSER, BYPASSRLS and memberships`);
  }
  if (tenant.reachable) return [];
  const [role, via, member] = [tenant.name, bridge.name, upstream].map(quoteIdentifier);
  return serverVersion >= 160_000
    ? [...create(tenant), `GRANT ${role} TO ${member} WITH INHERIT FALSE, SET TRUE`]
    : [...create(tenant), ...create(bridge), `GRANT ${role} TO ${via}`, `GRANT ${via} TO ${member}`];
}

export const dropRoles = ({ tenant, bridge }: Roles): string[] =>
  [tenant, bridge].filter((role) => role.exists).map((role) => `DROP ROLE ${quoteIdentifier(role.name)}`);
