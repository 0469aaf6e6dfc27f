import { type Ledger, readLedger } from '../history.js';
import { entryOf, type Migration, pendingOf } from './files.js';
import type { Place } from './place.js';

/** A history, and where another tool may have kept it before. */
export interface Kept extends Place {
  readonly scope: string;
  readonly files: readonly Migration[];
  /** In a database tenant, the other folder's history, for which the same table serves. */
  readonly beside?: Pick<Kept, 'scope' | 'files'>;
}

interface Table {
  readonly name: string;
  readonly columns: readonly string[];
  readonly isDbmates: boolean;
}

// Rails's table has the same shape as dbmate's, and always a second table beside it.
const FIND = `
  SELECT format('%I.%I', nspname, relname) AS name, columns, columns = '{version}' AND textual AND NOT EXISTS (
    SELECT FROM pg_catalog.pg_class WHERE relnamespace = n.oid AND relname = 'ar_internal_metadata') AS "isDbmates"
  FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace, LATERAL (
    SELECT array_agg(attname::text) AS columns, bool_and(atttypid IN ('text'::regtype, 'varchar'::regtype)) AS textual
    FROM pg_catalog.pg_attribute WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped) a
  WHERE relname = 'schema_migrations' AND relkind = 'r' AND nspname = ANY ($1::text[]) AND 'version' = ANY (columns)
  ORDER BY array_position($1::text[], nspname::text) LIMIT 1`;

async function findTable({ client, schema, searchPath }: Kept): Promise<Table | undefined> {
  return (await client.query<Table>(FIND, [schema === undefined ? searchPath : [schema]])).rows[0];
}

const isIn = (list: readonly { version: string }[] = [], version: string) =>
  list.some((other) => BigInt(other.version) === BigInt(version));

/** The ledger, with the files that dbmate has applied. It refuses to guess what another tool's table means. */
export async function withDbmates(kept: Kept, ledger: Ledger): Promise<Ledger> {
  const { client, files, beside } = kept;
  const pending = pendingOf(files, ledger);
  const table = pending.length > 0 ? await findTable(kept) : undefined;
  if (!table || (!table.isDbmates && ledger.applied.length > 0)) return ledger;
  const { rows } = await client.query<{ version: string }>(
    `SELECT version::text FROM ${table.name} WHERE version::text ~ '^[0-9]+$'`,
  );
  const listed = new Set(rows.map(({ version }) => BigInt(version)));
  // golang-migrate keeps only the newest version.
  const covers = (version: bigint) =>
    table.columns.includes('dirty') ? [...listed].some((newest) => version <= newest) : listed.has(version);

  const adopted: Migration[] = [];
  for (const file of pending.filter(({ version }) => covers(BigInt(version)))) {
    const unsure = (why: string) =>
      new Error(
        `${table.name} seems to cover ${file.name}.sql, but ${why}; say what has run with \`migrate baseline\``,
      );
    if (!table.isDbmates) throw unsure("it is not dbmate's table");
    if (!beside || !isIn(beside.files, file.version)) adopted.push(file);
    else if (!isIn((await readLedger(client, beside.scope)).applied, file.version)) {
      throw unsure('shared/ and tenant/ both have that version');
    }
  }
  return adopted.length > 0 ? { ...ledger, applied: [...ledger.applied, ...adopted.map(entryOf)] } : ledger;
}

/** Keeps dbmate's table in step, so that neither tool repeats or skips what the other has done. */
export async function tellDbmate(kept: Kept, { applied }: Ledger, version: string): Promise<void> {
  const table = await findTable(kept);
  if (!table?.isDbmates) return;
  const { name } = table;
  const listed = `${name} WHERE ltrim(version, '0') = ltrim($1, '0')`;
  const insert = `INSERT INTO ${name} SELECT $1::text WHERE NOT EXISTS (SELECT FROM ${listed})`;
  await kept.client.query(isIn(applied, version) ? insert : `DELETE FROM ${listed}`, [version]);
}
