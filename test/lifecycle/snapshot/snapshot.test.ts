import { existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { restoreSnapshot } from '../../../src/lifecycle/snapshot/restore.js';
import { writeSnapshot } from '../../../src/lifecycle/snapshot/write.js';
import { captureDatabase, captureStructure } from '../../../src/lifecycle/structure/capture.js';
import { diffStructures } from '../../../src/lifecycle/structure/diff.js';
import { databaseSql, structureSql } from '../../../src/lifecycle/structure/rebuild.js';
import { createDatabase, type TestDatabase } from '../../support/postgres.js';

const EVERY_KIND = readFileSync(new URL('every-kind.sql', import.meta.url), 'utf8');
const MIGRATED = `CREATE TABLE countries (code text PRIMARY KEY); INSERT INTO countries VALUES ('NZ');
  CREATE SCHEMA origin; SET search_path = origin, public; ${EVERY_KIND}`;
const BLUE = `"tenant_Blue-Co's"`;
const BLUE_NAME = BLUE.slice(1, -1);

const IN = 'current_schema()::text';
const OWN = `(SELECT oid FROM pg_namespace WHERE nspname = ${IN})`;
const RELATIONS = `(SELECT oid FROM pg_class WHERE relnamespace = ${OWN})`;
/** Postgres's own account of the first schema on the path. */
const ACCOUNT = [
  `SELECT table_name, column_name, rank() OVER (PARTITION BY table_name ORDER BY ordinal_position), column_default, is_nullable,
    udt_name, domain_name, collation_name, identity_generation, identity_start, generation_expression
    FROM information_schema.columns WHERE table_schema = ${IN}`,
  `SELECT relname, relkind, relpersistence, reloptions, relacl, relrowsecurity, relforcerowsecurity, relispopulated,
    pg_get_expr(relpartbound, oid), pg_get_viewdef(oid), obj_description(oid, 'pg_class') FROM pg_class WHERE relnamespace = ${OWN}`,
  `SELECT attrelid::regclass, attname, attstorage, attstattarget, attislocal, attacl, 'n_distinct=7' = ANY (attoptions),
    col_description(attrelid, attnum)
    FROM pg_attribute WHERE attrelid IN ${RELATIONS} AND attnum > 0 AND NOT attisdropped`,
  `SELECT conrelid::regclass, conname, conislocal, pg_get_constraintdef(oid), obj_description(oid, 'pg_constraint')
    FROM pg_constraint WHERE connamespace = ${OWN}`,
  `SELECT pg_get_indexdef(indexrelid, 0, true), indisvalid FROM pg_index WHERE indrelid IN ${RELATIONS}`,
  `SELECT inhrelid::regclass, inhparent::regclass FROM pg_inherits WHERE inhrelid IN ${RELATIONS}`,
  `SELECT pg_get_triggerdef(oid, true), tgenabled FROM pg_trigger WHERE tgrelid IN ${RELATIONS} AND tgname !~ '^RI_'`,
  `SELECT oid::regprocedure, prokind, provolatile, proacl, pg_get_function_sqlbody(oid) FROM pg_proc WHERE pronamespace = ${OWN}`,
  `SELECT typname, typtype, typnotnull, ARRAY(SELECT enumlabel FROM pg_enum WHERE enumtypid = t.oid ORDER BY enumsortorder)
    FROM pg_type t WHERE typnamespace = ${OWN} AND typcategory <> 'A'`,
  `SELECT sequencename, data_type, start_value, max_value, increment_by, cycle, last_value FROM pg_sequences WHERE schemaname = ${IN}`,
  `SELECT policyname, cmd, roles, qual FROM pg_policies WHERE schemaname = ${IN}`,
  `SELECT pg_get_ruledef(oid, true) FROM pg_rewrite WHERE ev_class IN ${RELATIONS}`,
  'TABLE bills',
  'TABLE log',
  'TABLE events',
  'TABLE animals',
  'TABLE totals',
  'SELECT count(*) FROM nothing',
];

const folder = mkdtempSync(join(tmpdir(), 'snapshot-'));
const file = join(folder, 'snapshot.json');
let database: TestDatabase;
let migrated: string[][];
let original: Awaited<ReturnType<typeof captureStructure>>;

const run = (sql: string) => database.owner.query(sql);
const rows = async (text: string) => (await database.owner.query({ text, rowMode: 'array' })).rows;

async function account(schema: string) {
  await run(`SET search_path = ${schema}, public`);
  const parts = [];
  for (const query of ACCOUNT) {
    const lines = (await rows(`SELECT q::text FROM (${query}) q`)).flat();
    parts.push(lines.map((line) => line.replace(/(origin|"+tenant_Blue-Co's"+)\.pg_class"?/, 'own.pg_class')).sort());
  }
  return parts;
}

async function undone(sql: string, check: () => Promise<unknown>) {
  await run(`BEGIN ISOLATION LEVEL REPEATABLE READ; ${sql}`);
  await check().finally(() => run('ROLLBACK'));
}

beforeAll(async () => {
  database = await createDatabase(MIGRATED);
  migrated = await account('origin');
  original = await captureStructure(database.owner, 'origin');
  await run(`SET DateStyle = 'SQL, DMY'`);
  await writeSnapshot(database.owner, 'origin', ['first'], file);
  await run(`RESET DateStyle; RESET search_path; CREATE SCHEMA ${BLUE}`);
  await restoreSnapshot(database.owner, BLUE_NAME, file);
  await run('DROP SCHEMA origin CASCADE');
}, 60_000);

afterAll(async () => {
  await database?.drop();
  rmSync(folder, { recursive: true });
});

test('a restored schema has the structure and the rows of a migrated one', async () => {
  expect(migrated.filter((part) => part.length === 0)).toEqual([]);
  expect(await account(BLUE)).toEqual(migrated);
});

test('its sequences, triggers, views and functions work on the new schema', () =>
  undone('SET LOCAL search_path = public', async () => {
    expect(await rows(`INSERT INTO ${BLUE}.bills (name) VALUES ('b') RETURNING id, ticket, doubled`)).toEqual([
      [2, 15, 2],
    ]);
    expect(await rows(`SELECT max(id), count(note) FROM ${BLUE}.log`)).toEqual([['102', '2']]);
    expect(await rows(`SELECT ${BLUE}.bill_count(), ${BLUE}.spelled()`)).toEqual([['2', '2']]);
    await run(`ALTER TABLE ${BLUE}.dogs NO FORCE ROW LEVEL SECURITY`);
    expect(await rows(`TABLE ${BLUE}.dogs`)).toEqual([['rex', 4, 'pug']]);
  }));

test('drift is named, and the name of the schema is no drift', async () => {
  const drift = async () => diffStructures(original, await captureStructure(database.owner, BLUE_NAME));
  expect(await drift()).toEqual([]);
  await undone(`ALTER TABLE ${BLUE}.log ADD extra int; DROP VIEW ${BLUE}.grouped`, async () =>
    expect(await drift()).toEqual(['table log differs: has `extra integer`', 'view grouped is missing']),
  );
});

test("capturing and restoring join the caller's transaction and leave its settings", async () => {
  await undone(`CREATE SCHEMA green; SET LOCAL search_path = public; SET LOCAL DateStyle = 'German'`, async () => {
    expect(await restoreSnapshot(database.owner, 'green', file)).toEqual(['first']);
    await captureStructure(database.owner, 'green');
    expect(await rows(`SELECT current_setting('search_path'), current_setting('DateStyle')`)).toEqual([
      ['public', 'German, DMY'],
    ]);
  });
  expect(await rows(`SELECT to_regnamespace('green')`)).toEqual([[null]]);
});

test.each([
  ['CREATE EXTENSION citext SCHEMA odd', 'extension citext'],
  ['CREATE TABLE odd.t (a int); CREATE VIEW public.outside AS TABLE odd.t', 'public.outside'],
  [
    'CREATE TABLE public.p (a int) PARTITION BY LIST (a); CREATE TABLE odd.t PARTITION OF public.p DEFAULT',
    'table odd.t',
  ],
  [`CREATE FUNCTION odd.f() RETURNS void LANGUAGE plpgsql AS $$ BEGIN EXECUTE 'TABLE odd.t'; END $$`, 'function f()'],
  [`CREATE TABLE odd.t AS SELECT 'odd.t' AS name`, 'a row of table t'],
])('refuses by name: %s', (sql, name) =>
  undone(`CREATE SCHEMA odd; ${sql}`, async () => {
    await expect(writeSnapshot(database.owner, 'odd', [], join(folder, 'odd.json'))).rejects.toThrow(name);
    expect(existsSync(join(folder, 'odd.json'))).toBe(false);
  }),
);

test('a schema that holds its name as text can be rebuilt only under that name', () =>
  undone(`CREATE SCHEMA odd; CREATE VIEW odd.v AS SELECT 'odd.v' AS name`, async () => {
    const structure = await captureStructure(database.owner, 'odd');
    expect(structureSql(structure, 'odd').beforeData.join()).toContain(`'odd.v'`);
    expect(() => structureSql(structure, 'even')).toThrow('view v');
  }));

test.each([
  [(text: string) => text.slice(0, 500), 'cut short'],
  [(text: string) => text.replace('"version": 1', '"version": 2'), 'has format 2'],
  [(text: string) => text.replace('"seeds"', '"weeds"'), 'damaged'],
])('a bad file is refused (%#)', async (spoil, message) => {
  writeFileSync(join(folder, 'bad.json'), spoil(readFileSync(file, 'utf8')));
  await expect(restoreSnapshot(database.owner, 'public', join(folder, 'bad.json'))).rejects.toThrow(message);
});

test('a whole database is rebuilt with its schemas and extensions', async () => {
  await run('CREATE EXTENSION citext SCHEMA public; CREATE TABLE public.people (email public.citext UNIQUE)');
  const captured = await captureDatabase(database.owner);
  const { beforeData, afterData } = databaseSql(captured);
  const copy = await createDatabase([...beforeData, ...afterData].join(';'));
  try {
    expect(diffStructures(captured, await captureDatabase(copy.owner))).toEqual([]);
    await expect(copy.owner.query(`INSERT INTO people VALUES ('a'), ('A')`)).rejects.toMatchObject({ code: '23505' });
  } finally {
    await copy.drop();
  }
});
