import type pg from 'pg';
import { z } from 'zod';
import { CaptureError, type Structure } from '../structure/structure.js';
import { type CarriedTable, damaged } from './parts.js';

const OWN_TABLES = `
  SELECT format('ONLY %I.%I', nspname, relname) AS name FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
  WHERE relkind IN ('r', 'p') AND pg_has_role(relowner, 'USAGE')
    AND coalesce(nspname = $1, NOT starts_with(nspname, 'pg_') AND nspname NOT IN ('information_schema', 'partywall'))
  ORDER BY c.oid`;

/** The tables in a schema, or else in the whole database, as LOCK takes them. */
export async function listOwnTables(client: pg.Client, schema: string | undefined): Promise<string[]> {
  return (await client.query<{ name: string }>(OWN_TABLES, [schema])).rows.map(({ name }) => name);
}

/** What the session's role owns where no capture looks: outside its schema, or else outside the database's schemas. */
const STRAYS = `
  SELECT o.type || ' ' || o.identity AS label
  FROM pg_shdepend JOIN pg_database d ON d.oid = dbid, pg_identify_object(classid, objid, 0) o
  WHERE datname = current_database() AND deptype = 'o' AND refobjid = quote_ident(session_user)::regrole AND CASE o.type
    WHEN 'large object' THEN true
    WHEN 'default acl' THEN (SELECT defaclnamespace = 0 FROM pg_default_acl WHERE oid = objid)
    ELSE coalesce(o.schema <> quote_ident($1) AND NOT starts_with(o.schema, 'pg_temp_'),
      o.schema = 'partywall' AND o.identity <> 'partywall.migrations') END
  LIMIT 10`;

/** As a tenant's role, which must leave nothing behind unnoticed. */
export async function refuseStrays(client: pg.Client, schema: string | undefined): Promise<void> {
  const labels = (await client.query<{ label: string }>(STRAYS, [schema])).rows.map(({ label }) => label);
  if (labels.length > 0) throw new CaptureError('the tenant', labels);
}

export function carried(structure: Structure): { structure: Structure; tables: CarriedTable[] } {
  const tables = structure.tables.map((table) => ({
    shared: false,
    schema: 'schema' in table ? String(table.schema) : null,
    name: table.name,
    columns: [...table.columns],
  }));
  return { structure, tables };
}

const STRUCTURE = z.object({
  beforeData: z.array(z.unknown()),
  afterData: z.array(z.unknown()),
  sequences: z.array(z.unknown()),
});

export function checkStructure<Shape extends Structure>(structure: unknown): Shape {
  if (!STRUCTURE.safeParse(structure).success) throw damaged('it has no valid structure');
  return structure as Shape;
}
