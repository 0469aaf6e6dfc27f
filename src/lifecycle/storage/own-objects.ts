import type pg from 'pg';
import { z } from 'zod';
import type { Place } from '../location.js';
import { captureDatabase, captureStructure } from '../structure/capture.js';
import { databaseSql, type RebuildSql, structureSql } from '../structure/rebuild.js';
import type { DatabaseStructure, Structure } from '../structure/structure.js';
import { type CarriedTable, damaged } from './parts.js';

const OWN_TABLES = `
  SELECT format('ONLY %I.%I', nspname, relname) AS name FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
  WHERE relkind IN ('r', 'p') AND pg_has_role(relowner, 'USAGE')
    AND coalesce(nspname = $1, NOT starts_with(nspname, 'pg_') AND nspname NOT IN ('information_schema', 'partywall'))
  ORDER BY c.oid`;

/** The tables in the tenant's own schema or database, as LOCK takes them. */
export async function listOwnTables(client: pg.Client, { schema, database }: Place): Promise<string[]> {
  if (schema === undefined && database === undefined) return [];
  return (await client.query<{ name: string }>(OWN_TABLES, [schema])).rows.map(({ name }) => name);
}

export async function captureOwn(
  client: pg.Client,
  { schema, database }: Place,
): Promise<{ structure: Structure | null; tables: CarriedTable[] }> {
  if (database === undefined && schema === undefined) return { structure: null, tables: [] };
  const structure = schema === undefined ? await captureDatabase(client) : await captureStructure(client, schema);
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

export function ownSql(structure: unknown, { schema, database }: Place): RebuildSql {
  if (database === undefined && schema === undefined) return { beforeData: [], afterData: [] };
  if (!STRUCTURE.safeParse(structure).success) throw damaged('it has no valid structure');
  return schema === undefined
    ? databaseSql(structure as DatabaseStructure)
    : structureSql(structure as Structure, schema);
}
