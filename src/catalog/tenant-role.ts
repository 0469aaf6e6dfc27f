import { createHash } from 'node:crypto';

/** The setting that the policies read: the tenant's id, or '' for none. */
export const TENANT_SETTING = 'partywall.tenant_id';

/** Every policy of ours is named so, with the version of this format. */
export const POLICY_PREFIX = 'partywall_v1_';

/** The restrictive policy that holds the tenants' role to one tenant's rows. */
export const TENANT_POLICY = `${POLICY_PREFIX}tenant`;

/** Lets every role on as before. It is there only where row security was off, which is how `--undo` knows. */
export const WAS_OFF = `${POLICY_PREFIX}was_off`;

/** On a Citus table, a permissive copy of the first restrictive policy. */
export const SHARDS_POLICY = `${POLICY_PREFIX}shards`;

/** Where the tenant policy lets shared rows be read, these keep them from being changed. */
export const OWN_UPDATE_POLICY = `${POLICY_PREFIX}own_update`;
export const OWN_DELETE_POLICY = `${POLICY_PREFIX}own_delete`;

/** How the comment on a tenant's own role starts. */
export const OWN_ROLE_MARK = 'Made by partywall for a tenant, format 1: ';

/** The role's comment, by which it is found under any name. Only the registry that holds the password can give it. */
export const markOf = ({ password }: { readonly password: string }): string =>
  OWN_ROLE_MARK + createHash('sha256').update(password).digest('hex').slice(0, 32);

/** SQL for the oids of all tenants' own roles on this server. */
export const OWN_ROLES = `
  SELECT objoid FROM pg_catalog.pg_shdescription
  WHERE classoid = 'pg_catalog.pg_authid'::pg_catalog.regclass AND pg_catalog.starts_with(description, '${OWN_ROLE_MARK}')`;

/** SQL for whether the cast `c` is of a type that only one tenant's own role can use. */
export const IS_TENANTS_CAST = `EXISTS (
  SELECT FROM pg_type t JOIN pg_namespace n ON n.oid = typnamespace
  WHERE t.oid IN (c.castsource, c.casttarget) AND (nspowner IN (${OWN_ROLES}) OR starts_with(nspname, 'pg_temp')))`;

/** The comment on the group of a database's own roles, and how its policies' names start. */
export const OWNERS_MARK = 'Made by partywall for the roles of schema tenants, format 2';
export const OWNERS_POLICY_PREFIX = 'partywall_v2_';

/** The table of each own role's tenant id, and SQL for whether this database has it. */
export const ROLE_IDS = 'partywall.role_ids_v2';
export const HAS_ROLE_IDS = `EXISTS (SELECT FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace
  WHERE nspname = 'partywall' AND relname = 'role_ids_v2')`;

export type RoleJob = 'tenant' | 'bridge' | 'owners';

/** SQL for the name of one of this database's roles. Roles belong to the cluster, and a name has 63 bytes. */
export const roleName = (job: RoleJob): string => `
  ('partywall_${job}_' || CASE WHEN octet_length(current_database()::text) <= 46 THEN current_database()::text
    ELSE md5(current_database()::text) END)::name`;

/** SQL for whether nothing lifts the role `r` above the policies. */
export const IS_CONFINED = `
  (NOT r.rolsuper AND NOT r.rolbypassrls AND NOT EXISTS (SELECT FROM pg_auth_members WHERE member = r.oid))`;

/** SQL for whether this login may SET ROLE to the role `r`. From Postgres 16, not every member may. */
export const CAN_SET_ROLE = `
  pg_has_role(session_user, r.oid,
    CASE WHEN current_setting('server_version_num')::int4 >= 160000 THEN 'SET' ELSE 'MEMBER' END)`;

export const TENANT_ROLE = `
  (SELECT r.rolname FROM pg_roles r WHERE r.rolname = ${roleName('tenant')} AND ${IS_CONFINED} AND ${CAN_SET_ROLE})`;

const bindingPolicy = (name: string, command: string) => `
  pg_policy p WHERE p.polrelid = c.oid AND p.polname = '${name}' AND p.polcmd = '${command}' AND NOT p.polpermissive
    AND (SELECT oid FROM pg_roles WHERE rolname = ${roleName('tenant')}) = ANY (p.polroles)`;

/** SQL for whether the table `c` is under a policy of someone else's making. */
export const HAS_OTHER_POLICIES = `(c.relrowsecurity AND EXISTS (
  SELECT FROM pg_policy p WHERE p.polrelid = c.oid AND NOT starts_with(p.polname::text, '${POLICY_PREFIX}')
    AND NOT starts_with(p.polname::text, '${OWNERS_POLICY_PREFIX}')))`;

/** SQL for the `TenantPolicy` of the table `c`. A dependency follows a rename. */
export const HARDENED_BY = `
  CASE WHEN c.relrowsecurity THEN (
    SELECT json_build_object('shared', p.polwithcheck IS NOT NULL, 'reads', ARRAY(
      SELECT DISTINCT d.refobjid || '.' ||
        (SELECT attname::text FROM pg_attribute WHERE attrelid = d.refobjid AND attnum = d.refobjsubid)
      FROM pg_depend d
      WHERE d.classid = 'pg_policy'::regclass AND d.objid = p.oid
        AND d.refclassid = 'pg_class'::regclass AND d.refobjsubid > 0
      ORDER BY 1))
    FROM ${bindingPolicy(TENANT_POLICY, '*')}
      AND (p.polwithcheck IS NULL OR EXISTS (SELECT FROM ${bindingPolicy(OWN_UPDATE_POLICY, 'w')})
        AND EXISTS (SELECT FROM ${bindingPolicy(OWN_DELETE_POLICY, 'd')}))) END`;
