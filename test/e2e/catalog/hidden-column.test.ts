import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { describe, expect, test } from 'vitest';
import { useHiddenColumnTwins } from '../../support/hidden-column-twins.js';
import { serverVersion } from '../../support/postgres.js';

const BIN = process.env.PG_BIN ?? `/usr/lib/postgresql/${Math.floor(serverVersion() / 10_000)}/bin`;
const run = async (tool, ...args) => (await promisify(execFile)(join(BIN, tool), args)).stdout;

const OURS = "(SELECT oid FROM pg_class WHERE relnamespace = 'public'::regnamespace)";
const standard = (view, columns) => `SELECT ${columns} FROM information_schema.${view} v WHERE table_schema = 'public'`;
const ALL = "to_jsonb(v) - ARRAY['table_catalog', 'udt_catalog', 'constraint_catalog']";

const QUERIES = {
  pg_attribute: `SELECT attrelid::regclass, attname, attnum, col_description(attrelid, attnum), pg_get_expr(adbin, adrelid)
    FROM pg_attribute LEFT JOIN pg_attrdef ON adrelid = attrelid AND adnum = attnum WHERE attrelid IN ${OURS}`,
  'whole rows': `SELECT attname, information_schema._pg_truetypid(a.*, t.*) FROM pg_attribute a JOIN pg_type t ON t.oid = atttypid
    WHERE attrelid = 'boats'::regclass`,
  pg_class: `SELECT relname, relnatts, relchecks, relrowsecurity FROM pg_class WHERE oid IN ${OURS}`,
  pg_index: `SELECT DISTINCT indexrelid::regclass, indkey, indkey[0], indnatts, indnkeyatts, indoption, indcollation,
      array_dims(indclass), (SELECT opcname FROM pg_opclass WHERE oid = indclass[0]), pg_get_indexdef(indexrelid)
    FROM pg_index WHERE indrelid IN ${OURS}`,
  "an index's columns": `SELECT indexrelid::regclass, k, pg_get_indexdef(indexrelid, k + 1, true), pg_get_indexdef(indexrelid, 0, true),
      pg_index_column_has_property(indexrelid, k + 1, 'desc')
    FROM pg_index, generate_subscripts(indkey, 1) k WHERE indrelid IN ${OURS}`,
  'a set of arguments': "SELECT pg_get_indexdef('boats_lower'::regclass, generate_series(1, 3), false) AS key",
  pg_constraint: `SELECT conrelid::regclass, conname, conkey, confkey, conpfeqop, conexclop, pg_get_constraintdef(oid),
      pg_get_constraintdef(oid, true) AS pretty, to_jsonb(c) -> 'confdelsetcols' FROM pg_constraint c WHERE conrelid IN ${OURS}`,
  has_column_privilege: `SELECT n, has_column_privilege('boats', n::int2, 'select'), has_column_privilege('boats', 'tons', 'select')
    FROM generate_series(1, 7) n`,
  pg_indexes: "SELECT * FROM pg_indexes WHERE schemaname = 'public'",
  pg_views: "SELECT *, pg_get_viewdef(viewname::text, true) FROM pg_views WHERE schemaname = 'public'",
  pg_tables: "SELECT *, (SELECT count(*) FROM pg_policies) FROM pg_tables WHERE schemaname = 'public'",
  pg_depend: `SELECT DISTINCT classid::regclass, refobjid::regclass, refobjsubid FROM pg_depend WHERE refobjid IN ${OURS} AND refobjsubid > 0`,
  'other lists of columns': `SELECT tgattr FROM pg_trigger WHERE NOT tgisinternal UNION ALL SELECT partattrs FROM pg_partitioned_table
    UNION ALL SELECT stxkeys FROM pg_statistic_ext`,
  columns: standard('columns', ALL),
  key_column_usage: standard('key_column_usage', ALL),
  constraint_column_usage: standard('constraint_column_usage', ALL),
  view_column_usage: standard('view_column_usage', 'view_name, column_name'),
  views: standard('views', 'view_definition'),
  table_constraints: standard('table_constraints', 'table_name, constraint_type'),
  check_constraints: "SELECT check_clause FROM information_schema.check_constraints WHERE constraint_schema = 'public'",
  element_types: `SELECT column_name, e.data_type FROM information_schema.columns JOIN information_schema.element_types e
    ON (table_name, columns.dtd_identifier) = (object_name, collection_type_identifier) WHERE table_schema = 'public'`,
};

async function answer(client, text, values = []) {
  const { fields, rows } = await client.query({ text, values, rowMode: 'array' });
  return [fields.map(({ name, dataTypeID }) => `${name}:${dataTypeID}`), rows.map((row) => JSON.stringify(row)).sort()];
}

describe.each([false, true])('with hardened: %s', (hardened) => {
  const twins = useHiddenColumnTwins({ hardened });
  const expectSame = async (...query) =>
    expect(await answer(twins.client, ...query)).toEqual(await answer(twins.plain.owner, ...query));

  test.each(Object.keys(QUERIES))('%s: as if there had never been a tenant column', (name) =>
    expectSame(QUERIES[name]),
  );

  test("Postgres compiles no query of the catalogs, and still may the app's own", async () => {
    const compiles = async (table) =>
      (await twins.client.query(`SELECT current_setting('jit_expressions') AS jit FROM ${table} LIMIT 1`)).rows[0].jit;
    expect([await compiles('pg_index'), await compiles('boats')]).toEqual(['off', 'on']);
  });

  test('EXECUTE finds the constraints that its statement would', async () => {
    const prepare = `PREPARE keys AS ${QUERIES.constraint_column_usage}`;
    for (const client of [twins.client, twins.plain.owner]) await client.query(prepare);
    await expectSame('EXECUTE keys');
  });

  test('a describing function takes parameters, and stands in FROM', () =>
    expectSame('SELECT * FROM pg_get_indexdef($1::regclass, $2, $3)', ['boats_lower', 2, true]));

  test.skipIf(!existsSync(join(BIN, 'psql')))('psql describes the tables as they were', async () => {
    const describeAll = (url) => run('psql', '-XA', url, '-c', '\\d+ public.(boats|berths|trips|heavy|boats_port)');
    expect(await describeAll(twins.url)).toBe(await describeAll(twins.plain.url));
  });

  test.skipIf(!existsSync(join(BIN, 'pg_dump')))("a dump holds the app's own structure and rows", async () => {
    const dump = async (url) => (await run('pg_dump', '--no-privileges', url)).replace(/^\\(un)?restrict .*/gm, '');
    expect(await dump(twins.url)).toBe(await dump(twins.plain.url));
  });
});
