import type pg from 'pg';
import type { QualifiedName } from '../../catalog/catalog.js';
import { regclassInput } from '../../sql/name-string.js';
import { quoteIdentifier, quoteQualified } from '../../sql/quote.js';

/**
 * The shared sequences behind a table's numeric columns, by identity or by default. A tenant's role ($3) can put any
 * sequence in a default, so only those count that it may use.
 */
const FEEDING = `
  SELECT DISTINCT nspname AS schema, s.relname AS name, seqincrement::text AS step, attname AS column
  FROM (
    SELECT objid, refobjsubid FROM pg_depend
    WHERE classid = 'pg_class'::regclass AND refclassid = classid AND refobjid = $1::regclass AND deptype IN ('a', 'i')
    UNION SELECT refobjid, adnum FROM pg_attrdef d JOIN pg_depend ON classid = d.tableoid AND objid = d.oid
    WHERE adrelid = $1::regclass AND refclassid = 'pg_class'::regclass
  ) feeds (seqrelid, attnum)
  JOIN pg_sequence USING (seqrelid)
  JOIN pg_class s ON s.oid = seqrelid JOIN pg_namespace n ON n.oid = s.relnamespace
  JOIN pg_attribute a ON attrelid = $1::regclass AND a.attnum = feeds.attnum
  JOIN pg_type t ON t.oid = atttypid
  WHERE nspname IS DISTINCT FROM $2 AND coalesce(has_sequence_privilege($3::name, pg_sequence.seqrelid, 'USAGE'), true)
    AND coalesce(nullif(typbasetype, 0), t.oid) = ANY ('{int2, int4, int8, numeric}'::regtype[])`;

export interface LoadedRows {
  readonly table: QualifiedName;
  /** As SQL, what to read its new rows from. */
  readonly source: string;
  readonly columns: readonly string[];
  /** The connection that loaded them. */
  readonly reader: pg.Client;
}

/** In a transaction. Moves each shared sequence past the values that came in, and never back. */
export async function advanceSequences(
  client: pg.Client,
  loaded: LoadedRows,
  ownSchema: string | undefined,
  role: string | undefined,
) {
  const feeds = await client.query<QualifiedName & { step: string; column: string }>(FEEDING, [
    regclassInput(loaded.table),
    ownSchema,
    role,
  ]);
  for (const { step, column, ...sequence } of feeds.rows) {
    if (!loaded.columns.includes(column)) continue;
    const extreme = step.startsWith('-') ? 'min' : 'max';
    const name = quoteIdentifier(column);
    const { rows } = await loaded.reader.query<{ value: string | null }>(
      `SELECT ${extreme}(${name})::int8::text AS value FROM ${loaded.source} r, pg_sequence s
       WHERE s.seqrelid = $1::regclass AND r.${name} BETWEEN s.seqmin AND s.seqmax`,
      [regclassInput(sequence)],
    );
    await advancePast(client, sequence, step, rows[0]?.value);
  }
}

/** In a transaction. `step` is the sequence's increment. */
export async function advancePast(
  client: pg.Client,
  name: QualifiedName,
  step: string,
  value: string | null | undefined,
) {
  const sequence = quoteQualified(name);
  const beyond = step.startsWith('-') ? '<' : '>';
  const behind = `FROM ${sequence} WHERE $1::int8 ${beyond} last_value OR ($1::int8 = last_value AND NOT is_called)`;
  if (!(await client.query(`SELECT ${behind}`, [value])).rowCount) return;
  // This changes nothing, but holds off nextval until the commit, and makes the setval part of the transaction.
  // Citus would refuse to pass it on, and its workers have no need of it. Without Citus the setting means nothing.
  await client.query(`SET LOCAL citus.enable_ddl_propagation = off; ALTER SEQUENCE ${sequence} INCREMENT BY ${step};
    SET LOCAL citus.enable_ddl_propagation TO DEFAULT`);
  await client.query(`SELECT setval($2::regclass, $1::int8) ${behind}`, [value, regclassInput(name)]);
}
