import type pg from 'pg';
import { z } from 'zod';
import type { Structure } from '../structure/structure.js';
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
