import type { ClientBase } from 'pg';
import { OWN_ROLES } from '../../catalog/tenant-role.js';
import { loadParser } from '../../sql/parser.js';
import { quoteIdentifier } from '../../sql/quote.js';
import type { OwnRole } from '../../tenants/placement.js';
import { TenantError } from '../../tenants/tenant-error.js';
import { fillTemplate, mentions, toTemplate } from '../structure/template.js';

// What is inside is the schema's members and their parts. Anything else that needs one of them would go with it.
// A cast is in no schema, and what another tenant's role has hung on it by oid must not keep it.
const OUTSIDE_DEPENDENTS = `
  WITH RECURSIVE inside AS (
    SELECT classid, objid FROM pg_depend WHERE refclassid = 'pg_namespace'::regclass AND refobjid = $1
    UNION
    SELECT d.classid, d.objid FROM inside i JOIN pg_depend d ON d.refclassid = i.classid AND d.refobjid = i.objid
    WHERE d.deptype <> 'n')
  SELECT pg_describe_object(d.classid, d.objid, d.objsubid) AS object
  FROM inside i JOIN pg_depend d ON d.refclassid = i.classid AND d.refobjid = i.objid
  WHERE (d.classid, d.objid) NOT IN (TABLE inside) AND d.classid <> 'pg_cast'::regclass AND NOT EXISTS (
    SELECT FROM pg_namespace WHERE nspowner IN (${OWN_ROLES})
      AND nspname = (pg_identify_object_as_address(d.classid, d.objid, 0)).object_names[1])
  UNION
  SELECT pg_describe_object(classid, objid, 0) FROM inside JOIN pg_class c ON c.oid = objid
  WHERE classid = 'pg_class'::regclass AND relnamespace NOT IN ($1, 'pg_toast'::regnamespace)
  ORDER BY 1 LIMIT 10`;

export async function schemaOid(client: ClientBase, schema: string): Promise<number | undefined> {
  const sql = 'SELECT oid FROM pg_catalog.pg_namespace WHERE nspname = $1';
  return (await client.query<{ oid: number }>(sql, [schema])).rows[0]?.oid;
}

export async function createSchema(client: ClientBase, schema: string, owner?: OwnRole): Promise<void> {
  const authorization = owner ? ` AUTHORIZATION ${quoteIdentifier(owner.name)}` : '';
  await client.query(`CREATE SCHEMA ${quoteIdentifier(schema)}${authorization}`);
}

export async function renameSchema(client: ClientBase, from: string, to: string): Promise<void> {
  await client.query(`ALTER SCHEMA ${quoteIdentifier(from)} RENAME TO ${quoteIdentifier(to)}`);
}

/** Describes the first few. */
export async function outsideDependents(client: ClientBase, schema: string): Promise<string[]> {
  const { rows } = await client.query<{ object: string }>(OUTSIDE_DEPENDENTS, [await schemaOid(client, schema)]);
  return rows.map(({ object }) => object);
}

/** Runs in the caller's transaction. It refuses to take anything in another schema along. */
export async function dropSchema(client: ClientBase, schema: string): Promise<void> {
  const objects = (await outsideDependents(client, schema)).join('; ');
  if (objects)
    throw new TenantError('conflict', `objects outside schema "${schema}" depend on it; remove them first: ${objects}`);
  await client.query(`DROP SCHEMA IF EXISTS ${quoteIdentifier(schema)} CASCADE`);
}

// A routine's own search_path is kept as text, so it does not follow the schema. With FROM CURRENT, a tenant's role
// can make it any text.
const PINNED_ROUTINES = `
  SELECT format('ALTER ROUTINE %s SET search_path = %s', p.oid::regprocedure,
    (SELECT string_agg(quote_literal(name), ', ') FROM unnest(array_replace(path, $1, $2::text)) name)) AS sql
  FROM pg_proc p JOIN pg_namespace n ON n.oid = pronamespace, pg_options_to_table(proconfig), LATERAL (SELECT ARRAY(
    SELECT coalesce(replace(part[1], '""', '"'), lower(part[2]))
    FROM regexp_matches(option_value, '"((?:[^"]|"")*)"|([^[:space:],"][^[:space:],]*)', 'g') part) AS path) parsed
  WHERE nspname = $2::text AND option_name = 'search_path' AND $1::text = ANY (path)`;

export async function repointRoutines(host: ClientBase, from: string, to: string): Promise<void> {
  for (const { sql } of (await host.query<{ sql: string }>(PINNED_ROUTINES, [from, to])).rows) await host.query(sql);
}

const TEXT_ROUTINES = `
  SELECT pg_get_functiondef(p.oid) AS sql, prosrc AS body
  FROM pg_proc p JOIN pg_namespace n ON n.oid = pronamespace JOIN pg_language l ON l.oid = prolang
  WHERE nspname = $1 AND lanname IN ('sql', 'plpgsql') AND prosqlbody IS NULL`;

/**
 * A body is kept as text too, and would reach whoever takes the old name next. `inside` is the tenant's own connection,
 * since a definition can run its code.
 */
export async function repointBodies(inside: ClientBase, from: string, to: string): Promise<void> {
  await loadParser();
  await inside.query('SET search_path = pg_catalog, pg_temp; SET check_function_bodies = off');
  for (const { sql, body } of (await inside.query<{ sql: string; body: string }>(TEXT_ROUTINES, [to])).rows) {
    if (mentions(body, from)) await inside.query(fillTemplate(toTemplate(sql, from).text, to));
  }
}
