import type { ClientBase } from 'pg';
import { OWN_ROLES, OWNERS_MARK, OWNERS_POLICY_PREFIX, roleName } from './tenant-role.js';
import { IS_INVOKER } from './view-definitions.js';

/** A way out of a tenant's own role. While there is one, the tenant is neither created nor served. */
export interface Exposure {
  /** The one role that it lets out, or null for all in this database. */
  readonly role: string | null;
  readonly subject: string;
  /** Goes on from the subject. */
  readonly problem: string;
  /** The SQL that closes it. */
  readonly fix: string;
}

/**
 * What a tenant owns is in none of these, so that no grant of its own can switch the others off. In a tenant's own
 * database, only the template's functions are someone else's.
 */
const SUBJECTS = `
  own AS MATERIALIZED (${OWN_ROLES}),
  owners AS (SELECT oid FROM pg_roles WHERE rolname = ${roleName('owners')}),
  here AS (SELECT datname, datdba, datdba NOT IN (TABLE own) AS is_shared FROM pg_database WHERE datname = current_database()),
  spaces AS MATERIALIZED (
    SELECT n.oid, nspname FROM pg_namespace n, here
    WHERE NOT starts_with(nspname, 'pg_') AND nspname <> 'information_schema' AND (NOT is_shared
      OR nspowner NOT IN (TABLE own) AND (has_schema_privilege('public', n.oid, 'USAGE, CREATE')
        OR NOT starts_with(nspname, $1) AND nspname <> 'partywall' AND pg_has_role(nspowner, 'USAGE')))),
  members AS MATERIALIZED (
    SELECT classid, objid FROM spaces JOIN pg_depend ON refclassid = 'pg_namespace'::regclass AND refobjid = spaces.oid),
  relations AS MATERIALIZED (
    SELECT c.* FROM members JOIN pg_class c ON classid = c.tableoid AND objid = c.oid, here WHERE is_shared),
  routines AS MATERIALIZED (
    SELECT p.* FROM members JOIN pg_proc p ON classid = p.tableoid AND objid = p.oid
    WHERE prosecdef AND proowner NOT IN (TABLE own) AND proowner <> 'pg_database_owner'::regrole)`;

const OPEN_TO_PUBLIC = `
  SELECT NULL, 'database ' || quote_ident(datname), 'lets PUBLIC create schemas',
    format('REVOKE CREATE ON DATABASE %I FROM PUBLIC', datname)
  FROM here WHERE is_shared AND has_database_privilege('public', datname, 'CREATE')
  UNION ALL
  SELECT NULL, 'schema ' || quote_ident(nspname), 'lets PUBLIC create objects',
    format('REVOKE CREATE ON SCHEMA %I FROM PUBLIC', nspname)
  FROM spaces, here WHERE is_shared AND has_schema_privilege('public', spaces.oid, 'CREATE')
  UNION ALL
  SELECT NULL, 'function ' || oid::regprocedure, 'is SECURITY DEFINER, and PUBLIC may run it',
    format('REVOKE EXECUTE ON %s %s FROM PUBLIC', CASE prokind WHEN 'p' THEN 'PROCEDURE' ELSE 'FUNCTION' END, oid::regprocedure)
  FROM routines WHERE has_function_privilege('public', oid, 'EXECUTE')
  UNION ALL
  SELECT NULL, pg_describe_object('pg_class'::regclass, c.oid, 0), 'is open to PUBLIC',
    format('REVOKE ALL ON %s FROM PUBLIC', c.oid::regclass)
  FROM relations c WHERE CASE relkind WHEN 'S' THEN has_sequence_privilege('public', c.oid, 'UPDATE')
    ELSE has_table_privilege('public', c.oid, 'DELETE, TRUNCATE, TRIGGER')
      OR has_any_column_privilege('public', c.oid, 'INSERT, UPDATE, REFERENCES')
      OR has_any_column_privilege('public', c.oid, 'SELECT')
        AND NOT EXISTS (SELECT FROM pg_depend WHERE classid = 'pg_class'::regclass AND objid = c.oid AND deptype = 'e') END`;

/** A grant outlasts the policy, or the `security_invoker`, for which it was given. */
const UNGUARDED = `
  SELECT NULL, pg_describe_object('pg_class'::regclass, c.oid, 0), 'is open to the tenants'' roles, and no longer filtered',
    format('REVOKE ALL ON %s FROM %s', c.oid::regclass, owners.oid::regrole)
  FROM relations c, owners WHERE CASE
    WHEN relkind IN ('r', 'p') THEN has_table_privilege(owners.oid, c.oid, 'INSERT') AND NOT (relrowsecurity AND EXISTS (
      SELECT FROM pg_policy WHERE polrelid = c.oid AND polname = '${OWNERS_POLICY_PREFIX}tenant' AND 0 = ANY (polroles)))
    WHEN relkind = 'v' THEN has_table_privilege(owners.oid, c.oid, 'INSERT') AND NOT ${IS_INVOKER}
    END`;

/**
 * A foreign key's action runs as its table's owner, as a SECURITY DEFINER function runs as its own. Either finds names
 * by the path of the tenant that set it off, unless the function has one. Even an empty one has the tenant's temporary
 * types first, and a body that is already parsed may reach one that is not. The bits are a trigger's DELETE and UPDATE.
 */
const MISLEADABLE = `
  SELECT NULL, 'function ' || p.oid::regprocedure, 'can run with another role''s rights and a tenant''s search_path',
    format('ALTER ROUTINE %s SET search_path = %s, pg_temp', p.oid::regprocedure, pronamespace::regnamespace)
  FROM pg_proc p JOIN pg_language l ON l.oid = prolang
  WHERE lanname NOT IN ('c', 'internal') AND (prosqlbody IS NULL OR EXISTS (
      SELECT FROM pg_depend WHERE classid = p.tableoid AND objid = p.oid AND CASE refclassid
        WHEN 'pg_class'::regclass THEN (SELECT relhasrules FROM pg_class WHERE oid = refobjid)
          OR EXISTS (SELECT FROM pg_trigger WHERE tgrelid = refobjid AND NOT tgisinternal)
        ELSE refclassid IN ('pg_proc'::regclass, 'pg_operator'::regclass) END))
    AND NOT EXISTS (SELECT FROM unnest(proconfig) setting WHERE setting LIKE 'search\\_path=%pg\\_temp')
    AND p.oid IN (
      WITH acted AS (
        SELECT conrelid, CASE confdeltype WHEN 'c' THEN 8 ELSE 0 END
          | CASE WHEN confdeltype IN ('n', 'd') OR confupdtype IN ('c', 'n', 'd') THEN 16 ELSE 0 END AS events
        FROM relations c JOIN pg_constraint ON conrelid = c.oid AND contype = 'f')
      SELECT r.oid FROM routines r, owners WHERE has_function_privilege(owners.oid, r.oid, 'EXECUTE')
      UNION ALL
      SELECT tgfoid FROM relations c JOIN pg_trigger ON tgrelid = c.oid WHERE tgfoid IN (SELECT oid FROM routines)
      UNION ALL
      SELECT tgfoid FROM acted JOIN pg_trigger ON tgrelid = conrelid WHERE tgtype & events <> 0
      UNION ALL
      SELECT uses.refobjid FROM acted
        JOIN pg_depend part ON part.refclassid = 'pg_class'::regclass AND part.refobjid = conrelid AND part.deptype <> 'n'
          AND part.classid IN ('pg_constraint'::regclass, 'pg_class'::regclass, 'pg_attrdef'::regclass)
        JOIN pg_depend uses ON uses.classid = part.classid AND uses.objid = part.objid AND uses.refclassid = 'pg_proc'::regclass
      WHERE events & 16 <> 0)`;

/** Before Postgres 15 a role can grant itself to another. That counts against the giver alone. */
const WIDENED_ROLES = `
  SELECT CASE WHEN r.oid IN (TABLE own) THEN rolname::text END, 'role ' || quote_ident(rolname), 'has ' || attribute,
    format('ALTER ROLE %I NO%s', rolname, attribute)
  FROM pg_roles r, LATERAL (VALUES ('SUPERUSER', rolsuper), ('CREATEROLE', rolcreaterole), ('CREATEDB', rolcreatedb),
    ('REPLICATION', rolreplication), ('BYPASSRLS', rolbypassrls)) attributes (attribute, held)
  WHERE held AND r.oid IN (TABLE own UNION ALL TABLE owners)
  UNION ALL
  SELECT CASE WHEN grantor IN (TABLE own) THEN pg_get_userbyid(grantor)::text WHEN member IN (TABLE own) THEN pg_get_userbyid(member)::text END,
    'role ' || member::regrole, 'is a member of ' || roleid::regrole, format('REVOKE %s FROM %s', roleid::regrole, member::regrole)
  FROM pg_auth_members
  WHERE (member IN (TABLE own) OR member IN (TABLE owners) OR grantor IN (TABLE own))
    AND (admin_option OR roleid NOT IN (SELECT objoid FROM pg_shdescription WHERE description = '${OWNERS_MARK}'))`;

/** Takes the schema prefix. The search_path must be `pg_catalog`, so that every name is printed in full. */
export const EXPOSURES = `WITH ${SUBJECTS}
  SELECT * FROM (${[OPEN_TO_PUBLIC, UNGUARDED, MISLEADABLE, WIDENED_ROLES].join(' UNION ALL ')}) found (role, subject, problem, fix)
  ORDER BY subject, problem`;

export const readExposures = async (client: ClientBase, schemaPrefix: string): Promise<Exposure[]> =>
  (await client.query<Exposure>(EXPOSURES, [schemaPrefix])).rows;

export const exposuresOf = (role: string | undefined, all: readonly Exposure[]): Exposure[] =>
  all.filter((exposure) => exposure.role === null || exposure.role === role);

const MAX_NAMED = 5;

/** The causes, and what to run. */
export function describeExposures(exposures: readonly Exposure[]): { cause: string; fix: string } {
  const named = exposures.slice(0, MAX_NAMED);
  const more = exposures.length > MAX_NAMED ? ' `partywall doctor` lists the rest.' : '';
  return {
    cause: named.map(({ subject, problem }) => `${subject} ${problem}`).join('; '),
    fix: `Run: ${named.map(({ fix }) => `${fix};`).join(' ')}${more}`,
  };
}
