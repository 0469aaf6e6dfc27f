// The group through which schema tenants' own roles reach the shared tables.
import type { ClientBase } from 'pg';
import {
  HAS_ROLE_IDS,
  OWNERS_MARK,
  OWNERS_POLICY_PREFIX,
  POLICY_PREFIX,
  ROLE_IDS,
  roleName,
} from '../catalog/tenant-role.js';
import { ruleFor, type Scope } from '../isolation/index.js';
import { quoteIdentifier, quoteLiteral } from '../sql/quote.js';
import { type Access, accessTo, NO_ACCESS } from './access.js';
import { create, type Role } from './role.js';
import type { Securable } from './securables.js';
import { UPSERT_GUARD, upsertPolicies } from './upserts.js';

/** The one row of ROLE_IDS that is the session's. A function that another tenant owns gets none. */
const OWN_ID = 'partywall.own_id_v2';

/**
 * The group's policies are for PUBLIC, since any member could remove those that name it, with DROP OWNED. This lets
 * other roles past them, and the table's owner, which inherits from the group. As IMMUTABLE, it is settled when a
 * statement is planned, and leaves a plain equality for an index. Postgres plans again whenever the current role changes.
 */
const EXEMPT = 'partywall.exempt_v2';

// Policies name these by oid, so the group needs no USAGE on their schema.
const install = (group: string) => [
  'CREATE SCHEMA IF NOT EXISTS partywall',
  `CREATE TABLE IF NOT EXISTS ${ROLE_IDS} (role regrole PRIMARY KEY, id text NOT NULL)`,
  `CREATE OR REPLACE VIEW ${OWN_ID} WITH (security_barrier) AS SELECT id FROM ${ROLE_IDS}
  WHERE role = to_regrole(quote_ident(session_user)) AND current_user = session_user`,
  `CREATE OR REPLACE FUNCTION ${EXEMPT}(regclass) RETURNS boolean IMMUTABLE PARALLEL SAFE
  RETURN (SELECT pg_has_role(relowner, 'USAGE') FROM pg_class WHERE oid = $1) OR NOT EXISTS (
    SELECT FROM pg_roles WHERE rolname > 'partywall_owners_' AND rolname < 'partywall_ownert' AND pg_has_role(oid, 'USAGE'))`,
  `REVOKE ALL ON ${ROLE_IDS}, ${OWN_ID} FROM PUBLIC`,
  `GRANT SELECT ON ${OWN_ID} TO ${group}`,
  `GRANT EXECUTE ON FUNCTION ${EXEMPT} TO PUBLIC`,
  ...UPSERT_GUARD,
];

/** Whether a tenant with a role has ever lived in this database. */
export const hasOwners = async (client: ClientBase): Promise<boolean> =>
  (await client.query(`SELECT WHERE ${HAS_ROLE_IDS}`)).rowCount === 1;

export const makeOwners = (group: Role, installed: boolean): string[] =>
  group.exists && installed ? [] : [...create(group, OWNERS_MARK), ...install(quoteIdentifier(group.name))];

/** A role that is in the group. Without an id, it gets the global tables only. */
export interface Owner {
  readonly role: string;
  readonly id: string | undefined;
}

/** Those that are not yet in the group with their id. */
export async function lackingOwners(client: ClientBase, group: Role, owners: readonly Owner[]): Promise<Owner[]> {
  const text = `SELECT pg_get_userbyid(member), id FROM pg_auth_members LEFT JOIN ${ROLE_IDS} ON role = member
    WHERE pg_get_userbyid(roleid) = $1`;
  const ids = new Map(
    (await client.query<[string, string | null]>({ text, values: [group.name], rowMode: 'array' })).rows,
  );
  return owners.filter(({ role, id = null }) => ids.get(role) !== id);
}

export function admitOwner(group: Role, { role, id }: Owner, serverVersion: number): string[] {
  const member = quoteIdentifier(role);
  const key = `(SELECT oid FROM pg_roles WHERE rolname = ${quoteLiteral(role)})`;
  return [
    `GRANT ${quoteIdentifier(group.name)} TO ${member}${serverVersion >= 160_000 ? ' WITH SET FALSE' : ''}`,
    `DELETE FROM ${ROLE_IDS} WHERE role = ${key} OR role::oid NOT IN (SELECT oid FROM pg_roles)`,
    ...(id === undefined ? [] : [`INSERT INTO ${ROLE_IDS} VALUES (${key}, ${quoteLiteral(id)})`]),
  ];
}

/** Closes this database's shared tables to a role again. */
export async function dismissOwner(client: ClientBase, role: string): Promise<void> {
  const { rows } = await client.query<{ sql: string }>(
    `SELECT format('REVOKE %s FROM %s; DELETE FROM ${ROLE_IDS} WHERE role::oid = %s', roleid::regrole, member::regrole, member) AS sql
     FROM pg_auth_members WHERE pg_get_userbyid(member) = $1 AND pg_get_userbyid(roleid) = ${roleName('owners')}`,
    [role],
  );
  for (const { sql } of rows) await client.query(sql);
}

export const isExemptOn = (target: string): string => `${EXEMPT}(${quoteLiteral(target)}::regclass)`;

/** What the row tenants' role would get, less all that relies on the proxy. */
export function ownersAccess(securable: Securable, scope: Scope): Access {
  const { kind, schema, name, target, owned, open } = securable;
  if (kind === 'database')
    return { privileges: owned ? ['CONNECT', 'TEMPORARY'].filter((privilege) => !open.includes(privilege)) : [] };
  const shared = scope.catalog.schemas.get(schema);
  if (!shared) return NO_ACCESS;
  const relation = kind === 'table' ? shared.relations.get(name) : undefined;
  const rule = relation && ruleFor(relation, scope);
  const isGlobal = rule?.kind === 'global';
  if (relation?.kind === 'materialized-view' && !isGlobal) return NO_ACCESS;

  // A subquery that names no row is run once for each statement.
  const access = accessTo(securable, scope, (type) => `(SELECT id::${type} FROM ${OWN_ID})`);
  const unlessExempt = (condition: string) => `${isExemptOn(target)} OR (${condition})`;
  const { restrictions = [] } = access;
  const upserts = restrictions.length > 0 ? upsertPolicies(target, rule) : [];
  return {
    ...access,
    // UPDATE would let a tenant lock the table.
    privileges: access.privileges.filter((privilege) => !isGlobal || privilege === 'SELECT'),
    restrictions: [...restrictions, ...upserts].map(({ name, command, using, check }) => ({
      name: name.replace(POLICY_PREFIX, OWNERS_POLICY_PREFIX),
      command,
      ...(using !== undefined && { using: unlessExempt(using) }),
      ...(check !== undefined && { check: unlessExempt(check) }),
    })),
  };
}
