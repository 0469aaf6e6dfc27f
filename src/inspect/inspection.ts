import pg, { type ClientBase, type QueryResultRow } from 'pg';
import type { Catalog, Relation, Routine, Schema } from '../catalog/catalog.js';
import { readMembers } from '../catalog/members.js';
import { readCatalog } from '../catalog/read-catalog.js';
import { addMembers, emptySchema } from '../catalog/schemas.js';
import { inSnapshot } from '../catalog/snapshot.js';
import type { Rules } from '../config/config.js';
import { isSystemSchema, respell, type Scope } from '../isolation/index.js';
import { loadParser } from '../sql/parser.js';
import { quoteIdentifier } from '../sql/quote.js';
import { tenancyOf } from '../tenants/placement.js';

/** The scope of a session that has no tenant, with the parser ready to plan in it. */
export async function readScope(client: ClientBase, rules: Rules): Promise<Scope> {
  const [catalog] = await Promise.all([readCatalog(client, rules.schemaPrefix), loadParser()]);
  return {
    catalog,
    rules: respell(rules, catalog),
    tenancy: tenancyOf(undefined, undefined),
    searchPath: rules.sharedSchemas,
  };
}

export const readSchema = (client: ClientBase, name: string): Promise<Schema | undefined> =>
  inSnapshot(client, async () =>
    (await addMembers(client, [emptySchema(name)], await readMembers(client, [name]))).get(name),
  );

/** Runs one query that can change nothing and cannot last. The client must not be in a transaction. */
export async function readOnly<Row extends QueryResultRow>(
  client: ClientBase,
  timeoutMs: number,
  sql: string,
  values: readonly unknown[] = [],
  searchPath: readonly string[] = [],
): Promise<Row[]> {
  const path = ['pg_catalog', ...searchPath.map(quoteIdentifier), 'pg_temp'].join(', ');
  try {
    // With row_security off, a policy that would hide rows is an error instead of a wrong answer.
    await client.query(`BEGIN READ ONLY; SET LOCAL search_path = ${path}; SET LOCAL row_security = off;
      SET LOCAL jit = off; SET LOCAL statement_timeout = ${Math.ceil(timeoutMs)}`);
    return (await client.query<Row>(sql, [...values])).rows;
  } finally {
    await client.query('ROLLBACK').catch(() => {});
  }
}

/** Postgres's objection to one query. Any other failure, such as a lost connection, is thrown again. */
export function serverError(error: unknown): pg.DatabaseError {
  if (error instanceof pg.DatabaseError && error.severity !== 'FATAL') return error;
  throw error;
}

const userSchemas = ({ schemas }: Catalog) => [...schemas.values()].filter(({ name }) => !isSystemSchema(name));

export const sharedRelations = (catalog: Catalog): Relation[] =>
  userSchemas(catalog).flatMap(({ relations }) => [...relations.values()]);

export const sharedRoutines = (catalog: Catalog): Routine[] =>
  userSchemas(catalog).flatMap(({ routines }) => [...routines.values()].flat());

export const holdsRows = ({ kind }: Relation): boolean => kind !== 'view' && kind !== 'sequence';

const TRIGGER_TYPES: readonly number[] = [2279, 3838];

/** The database's own functions that a statement could name. */
export const callableRoutines = (catalog: Catalog): Routine[] =>
  sharedRoutines(catalog).filter(({ extension, returnType }) => !extension && !TRIGGER_TYPES.includes(returnType));
