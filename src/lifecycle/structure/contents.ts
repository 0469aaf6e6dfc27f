import type pg from 'pg';
import { quoteQualified } from '../../sql/quote.js';
import { RELATIONS } from './definition.js';
import type { CapturedSequence, CapturedTable, InSchema } from './structure.js';

const SEQUENCES_AT_ONCE = 200;

/** The relations that hold data. An extension's own are left to the extension. */
export async function readContents(client: pg.Client, schemas: readonly number[], omitted: ReadonlySet<string>) {
  const { rows } = await client.query<InSchema<CapturedTable> & { kind: string }>(
    `SELECT n.nspname AS schema, c.relname AS name, c.relkind AS kind, c.relforcerowsecurity AS "forcesRowSecurity",
      ARRAY(SELECT attname::text FROM pg_attribute
        WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped AND attgenerated = '' ORDER BY attnum) AS columns
    FROM ${RELATIONS} JOIN pg_namespace n ON n.oid = c.relnamespace
    WHERE c.relkind IN ('r', 'S') AND 'pg_class:' || c.oid <> ALL ($2)
      AND NOT EXISTS (SELECT FROM pg_depend WHERE classid = 'pg_class'::regclass AND objid = c.oid AND deptype = 'e')
    ORDER BY 1, 2`,
    [schemas, [...omitted]],
  );
  const tables = rows.filter(({ kind }) => kind === 'r').map(({ kind: _, ...table }) => table);
  const unread = rows.filter(({ kind }) => kind === 'S');
  const sequences: InSchema<CapturedSequence>[] = [];
  while (unread.length > 0) {
    const batch = unread.splice(0, SEQUENCES_AT_ONCE);
    const reads = batch.map(
      (sequence, index) => `SELECT $${2 * index + 1}::text AS schema, $${2 * index + 2}::text AS name,
        last_value::text AS value, is_called AS "isCalled" FROM ${quoteQualified(sequence)}`,
    );
    const names = batch.flatMap(({ schema, name }) => [schema, name]);
    sequences.push(...(await client.query<InSchema<CapturedSequence>>(reads.join(' UNION ALL '), names)).rows);
  }
  return { tables, sequences };
}
