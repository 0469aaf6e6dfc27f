import type { ClientBase } from 'pg';
import { FIRST_USER_OID } from '../catalog/members.js';
import { OWN_ROLES } from '../catalog/tenant-role.js';
import { IS_INVOKER } from '../catalog/view-definitions.js';

/** Something that privileges are granted on, as it stands now. */
export interface Securable {
  /** The `future` kinds are a schema's default privileges. */
  readonly kind: 'database' | 'schema' | 'table' | 'sequence' | 'routine' | 'future tables' | 'future sequences';
  readonly schema: string;
  readonly name: string;
  /** Its name as SQL. */
  readonly target: string;
  /** The upstream role has its owner's rights. */
  readonly owned: boolean;
  /** A view that checks its tables as its caller. */
  readonly runsAsCaller: boolean;
  /** What PUBLIC may do with it, or with any of its columns. */
  readonly open: readonly string[];
  /** What tenants' roles hold. A copied or renamed database still has grants to the role of its old name. */
  readonly held: readonly { readonly role: string; readonly privilege: string }[];
}

const SECURABLES = `
  WITH n AS (
    SELECT * FROM pg_namespace WHERE NOT starts_with(nspname, 'pg_') AND nspname NOT IN ('information_schema', 'partywall')
      AND nspowner NOT IN (${OWN_ROLES}) AND ($1::name[] IS NULL OR nspname = ANY ($1))),
  securable (kind, schema, name, target, owner, caller, acl) AS (
    SELECT 'database', ''::name, datname, quote_ident(datname), datdba, false, coalesce(datacl, acldefault('d', datdba))
    FROM pg_database WHERE datname = current_database()
    UNION ALL
    SELECT 'schema', nspname, nspname, quote_ident(nspname), nspowner, false, nspacl FROM n
    UNION ALL
    SELECT CASE relkind WHEN 'S' THEN 'sequence' ELSE 'table' END, nspname, relname, format('%I.%I', nspname, relname),
      relowner,
      ${IS_INVOKER},
      relacl || ARRAY(SELECT unnest(attacl) FROM pg_attribute WHERE attrelid = c.oid AND NOT attisdropped)
    FROM pg_class c JOIN n ON n.oid = relnamespace WHERE relkind IN ('r', 'p', 'f', 'v', 'm', 'S')
    UNION ALL
    SELECT 'routine', nspname, proname, p.oid::regprocedure::text, proowner, false, proacl
    FROM pg_proc p JOIN n ON n.oid = pronamespace WHERE p.oid >= ${FIRST_USER_OID} AND proacl IS NOT NULL
    UNION ALL
    SELECT future.kind, nspname, nspname, quote_ident(nspname), nspowner, false,
      (SELECT defaclacl FROM pg_default_acl WHERE defaclnamespace = n.oid AND defaclobjtype::text = future.type
         AND pg_get_userbyid(defaclrole) = current_user)
    FROM n, (VALUES ('future tables', 'r'), ('future sequences', 'S')) future (kind, type))
  SELECT kind, schema, name, target, pg_has_role(owner, 'USAGE') AS owned, caller AS "runsAsCaller", open, held
  FROM securable, LATERAL (
    SELECT coalesce(array_agg(DISTINCT privilege_type) FILTER (WHERE grantee = 0), '{}') AS open,
      coalesce(json_agg(json_build_object('role', pg_get_userbyid(grantee), 'privilege', privilege_type))
        FILTER (WHERE starts_with(pg_get_userbyid(grantee), 'partywall_tenant_')
          OR starts_with(pg_get_userbyid(grantee), 'partywall_owners_')), '[]') AS held
    FROM aclexplode(CASE WHEN cardinality(acl) > 0 THEN acl END)) privileges
  ORDER BY schema, kind <> 'schema', name, kind, target`;

/** Leaves out routines whose privileges were never changed, which anyone may run, and what a tenant's own role has. */
export const readSecurables = async (client: ClientBase, schemas?: readonly string[]): Promise<Securable[]> =>
  (await client.query<Securable>(SECURABLES, [schemas])).rows;
