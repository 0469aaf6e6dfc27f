import type pg from 'pg';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { createDatabase, type TestDatabase } from '../../support/postgres.js';
import { startTestProxy, type TestProxy } from '../../support/proxy.js';

const DEPLOY = `
  CREATE TYPE public.mood AS ENUM ('calm');
  CREATE TYPE public.region AS ENUM ('"tenant_green-2".north');
  CREATE TABLE public.pets (
    home region DEFAULT '"tenant_green-2".north',
    id serial PRIMARY KEY, mood mood DEFAULT 'calm', mother int REFERENCES public.pets, nick citext,
    "tenant_green-2.x" text DEFAULT 'tenant_green-2.pets "tenant_green-2".pets' CHECK ("tenant_green-2.x" <> '"tenant_green-2".a'));
  CREATE INDEX named ON public.pets (mood) WHERE nick::text <> '"tenant_green-2".pets';
  CREATE VIEW public.calm AS SELECT id, 'it''s "tenant_green-2".' AS words FROM public.pets WHERE mood = 'calm';
  COMMENT ON TABLE public.pets IS '"tenant_green-2".pets'`;

const SHARED = `CREATE EXTENSION citext; CREATE SCHEMA "tenant_green-2"; CREATE SCHEMA tenant_farm;
  CREATE TABLE tenant_farm.pets (id int); CREATE TYPE size AS ENUM ('big');
  CREATE TABLE plans (id serial PRIMARY KEY, size size); CREATE TABLE pets (template serial PRIMARY KEY)`;

let shared: TestDatabase;
let plain: TestDatabase;
let proxy: TestProxy;
let green: pg.Client;

beforeAll(async () => {
  [shared, plain] = await Promise.all([createDatabase(SHARED), createDatabase(`CREATE EXTENSION citext; ${DEPLOY}`)]);
  proxy = await startTestProxy(shared, {
    tables: { plans: 'global' },
    tenants: { 'green-2': { isolation: 'schema' } },
    logins: { green: { tenant: 'green-2', ddl: true, as_public: true } },
  });
  green = await proxy.connect('green');
  await green.query(DEPLOY);
});

afterAll(async () => {
  await proxy?.close();
  await Promise.all([shared?.drop(), plain?.drop()]);
});

async function answer(client, text) {
  const { fields, rows } = await client.query({ text, rowMode: 'array' });
  return { columns: fields.map(({ name, dataTypeID }) => `${name}:${dataTypeID}`), rows };
}

const DEFINITIONS = `SELECT pg_get_indexdef('public.named'::regclass), pg_get_viewdef('public.calm'::regclass),
  pg_get_serial_sequence('public.pets', 'id'), obj_description('public.pets'::regclass),
  ARRAY(SELECT format_type(atttypid, atttypmod) FROM pg_attribute WHERE attrelid = 'public.pets'::regclass ORDER BY attnum),
  ARRAY(SELECT pg_get_expr(adbin, adrelid) FROM pg_attrdef WHERE adrelid = 'public.pets'::regclass ORDER BY adnum),
  ARRAY(SELECT pg_get_constraintdef(oid) FROM pg_constraint WHERE conrelid = 'public.pets'::regclass ORDER BY conname)`;

test.each([
  'SELECT current_schema, current_schema(), current_schemas(false), pg_catalog.current_schemas(true)',
  'SELECT * FROM current_schema() a, current_schema b',
  "SELECT nspname FROM pg_namespace WHERE nspname !~ '^pg_' ORDER BY 1",
  "SELECT schema_name FROM information_schema.schemata WHERE schema_name !~ '^(pg_|information)'",
  `SELECT c.tableoid, relname, relnamespace::regnamespace FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
    WHERE nspname = ANY (current_schemas(false)) ORDER BY 2`,
  "SELECT typname FROM pg_type WHERE typnamespace = to_regnamespace('public') AND typelem = 0 ORDER BY 1",
  "SELECT extnamespace::regnamespace::text FROM pg_extension WHERE extname = 'citext'",
  `SELECT table_schema, table_name, column_name, column_default, udt_schema FROM information_schema.columns
    WHERE table_schema = current_schema() ORDER BY 2, 3`,
  `SELECT constraint_name, k.table_schema, r.unique_constraint_schema FROM information_schema.referential_constraints r
    JOIN information_schema.key_column_usage k USING (constraint_schema, constraint_name)`,
  "SELECT * FROM pg_indexes WHERE schemaname = 'public' ORDER BY indexname",
  "SELECT viewname, definition FROM pg_views WHERE schemaname = 'public'",
  `SELECT pg_get_serial_sequence(format('%I.%I', schemaname, tablename), 'id') FROM pg_tables WHERE schemaname = 'public'`,
  "SELECT has_schema_privilege('public', 'CREATE'), to_regclass('public.pets'), 'public.mood'::regtype",
  DEFINITIONS,
])('a second deploy finds what it would in a database of its own: %s', async (sql) =>
  expect(await answer(green, sql)).toEqual(await answer(plain.owner, sql)),
);

test('under an empty search_path, definitions name public', async () => {
  const client = await proxy.connect('green');
  for (const each of [client, plain.owner]) await each.query("BEGIN; SET LOCAL search_path = ''");
  const [given, expected] = [await answer(client, DEFINITIONS), await answer(plain.owner, DEFINITIONS)];
  for (const each of [client, plain.owner]) await each.query('ROLLBACK');
  expect(given).toEqual(expected);
});

test("a temporary table's defaults can name the schema and the process", async () => {
  const client = await proxy.connect('green');
  await client.query('CREATE TEMP TABLE visits (place name DEFAULT current_schema, pid int)');
  await client.query('ALTER TABLE visits ALTER pid SET DEFAULT pg_backend_pid()');
  const sql = 'INSERT INTO visits DEFAULT VALUES RETURNING place::text, pid > 0';
  expect((await answer(client, sql)).rows).toEqual([['tenant_green-2', true]]);
});

test('search_path shows public', async () =>
  expect((await answer(green, 'SHOW search_path')).rows).toEqual([['public']]));

test('a shared table is listed under pg_catalog, and can be described and read', async () => {
  const sql = `SELECT table_schema, column_name, format('%I.%I', table_schema, table_name)::regclass::text,
    (SELECT count(*) FROM public.plans) FROM information_schema.columns WHERE table_name = 'plans' ORDER BY 2`;
  expect((await answer(green, sql)).rows).toEqual([
    ['pg_catalog', 'id', 'plans', '0'],
    ['pg_catalog', 'size', 'plans', '0'],
  ]);
});
