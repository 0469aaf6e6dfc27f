import { afterAll, beforeAll, expect, test } from 'vitest';
import { readCatalog } from '../../src/catalog/read-catalog.js';
import { readSchema } from '../../src/catalog/schemas.js';
import { createDatabase, serverVersion, type TestDatabase } from '../support/postgres.js';

let database: TestDatabase;
let catalog;
const shared = () => catalog.schemas.get('public');
const oid = (name) => (shared().types.get(name) ?? catalog.schemas.get('pg_catalog').types.get(name)).oid;

beforeAll(async () => {
  database = await createDatabase(String.raw`
    CREATE EXTENSION citext;
    CREATE FUNCTION is_even(int8) RETURNS bool LANGUAGE sql IMMUTABLE AS 'SELECT $1 % 2 = 0';
    CREATE FUNCTION is_even(text, strict_mode bool = true) RETURNS bool LANGUAGE sql AS 'SELECT true';
    CREATE OPERATOR ?? (RIGHTARG = int8, FUNCTION = is_even);
    CREATE DOMAIN id AS int8;
    CREATE DOMAIN even_id AS id CHECK (?? VALUE AND abs(VALUE) > 0);
    CREATE TYPE mood AS ENUM ('calm');
    CREATE TYPE pair AS (a mood, b text);
    CREATE TYPE span AS RANGE (subtype = float8);
    CREATE FUNCTION is_calm(mood) RETURNS bool RETURN true;
    CREATE CAST (mood AS bool) WITH FUNCTION is_calm AS ASSIGNMENT;

    CREATE TABLE visits (
      gone int, tenant_id even_id, n int GENERATED ALWAYS AS IDENTITY, twice int GENERATED ALWAYS AS (n * 2) STORED,
      PRIMARY KEY (n, tenant_id)) PARTITION BY HASH (n);
    ALTER TABLE visits DROP gone;
    CREATE TABLE visits_0 PARTITION OF visits FOR VALUES WITH (MODULUS 1, REMAINDER 0);
    CREATE TABLE "__proto__" (t even_id, v int, CONSTRAINT visit FOREIGN KEY (v, t) REFERENCES visits);
    CREATE VIEW odd AS SELECT is_even(t), 'a\b' AS path, '2024-03-04'::date AS day FROM "__proto__";

    CREATE SCHEMA "Off Path";
    CREATE SCHEMA partywall;
    CREATE SCHEMA tenant;
    CREATE SCHEMA tenants;
    CREATE SCHEMA "tenant_Blue-Co" CREATE TABLE bills (id serial PRIMARY KEY) CREATE VIEW due AS TABLE bills;
    CREATE TEMPORARY TABLE scratch (a text);
    SET DateStyle = 'SQL, DMY';
    SET standard_conforming_strings = off`);
  catalog = await readCatalog(database.owner, 'tenant_');
});
afterAll(() => database.drop());

test("holds every schema but the tenants', the proxy's and the temporary ones", () => {
  expect([...catalog.schemas.keys()]).toEqual([
    'Off Path',
    'information_schema',
    'pg_catalog',
    'public',
    'tenant',
    'tenants',
  ]);
  expect(catalog).toMatchObject({ serverVersion: serverVersion(), serverEncoding: 'UTF8', database: database.name });
});

test.each([
  [
    'relations',
    `SELECT relname FROM pg_class WHERE relnamespace = $1::regnamespace AND relkind NOT IN ('i', 'I', 'c')`,
  ],
  ['routines', 'SELECT proname FROM pg_proc WHERE pronamespace = $1::regnamespace'],
  ['operators', 'SELECT oprname FROM pg_operator WHERE oprnamespace = $1::regnamespace'],
  ['types', 'SELECT typname FROM pg_type WHERE typnamespace = $1::regnamespace'],
])('finds all the %s that a scan of the system table does', async (kind, text) => {
  for (const name of ['public', 'pg_catalog', 'information_schema']) {
    const { rows } = await database.owner.query({ text, values: [name], rowMode: 'array' });
    const found = [...catalog.schemas.get(name)[kind].values()].flat().map((object) => object.name);
    expect(found.sort()).toEqual(rows.flat().sort());
  }
});

test('gives columns in order, with the type beneath their domains', () => {
  const base = (name) => ({ schema: 'pg_catalog', name });
  expect(shared().relations.get('visits').columns).toEqual([
    { name: 'tenant_id', number: 2, type: oid('even_id'), baseType: base('int8'), notNull: true, generated: 'no' },
    {
      name: 'n',
      number: 3,
      type: oid('int4'),
      baseType: base('int4'),
      notNull: true,
      generated: 'identity-always',
      sequence: shared().relations.get('visits_n_seq').oid,
    },
    { name: 'twice', number: 4, type: oid('int4'), baseType: base('int4'), notNull: false, generated: 'expression' },
  ]);
});

test('gives keys and parents', () => {
  const visits = { schema: 'public', name: 'visits' };
  const { relations } = shared();
  expect(relations.get('visits')).toMatchObject({ kind: 'partitioned', primaryKey: ['n', 'tenant_id'], parents: [] });
  expect(relations.get('visits_0')).toMatchObject({ kind: 'table', parents: [visits], extension: undefined });
  expect(relations.get('__proto__').foreignKeys).toEqual([
    { name: 'visit', columns: ['v', 't'], target: visits, targetColumns: ['n', 'tenant_id'] },
  ]);
});

test("a view's text does not depend on the reader's settings, and leaves them as they were", async () => {
  const { definition } = shared().relations.get('odd');
  for (const part of ['public.is_even(', 'FROM public.__proto__', String.raw` 'a\b'`, `'2024-03-04'`]) {
    expect(definition).toContain(part);
  }
  expect((await database.owner.query('SHOW DateStyle')).rows).toEqual([{ DateStyle: 'SQL, DMY' }]);
});

test('tells built-in, extension and home-made routines apart', () => {
  expect(shared().routines.get('is_even')).toMatchObject([
    { builtIn: false, extension: undefined, argumentTypes: [oid('int8')], defaults: 0, volatile: false },
    { argumentTypes: [oid('text'), oid('bool')], defaults: 1, volatile: true, returnType: oid('bool') },
  ]);
  expect(shared().routines.get('max')).toMatchObject([{ kind: 'aggregate', builtIn: false, extension: 'citext' }]);
  expect(catalog.schemas.get('pg_catalog').routines.get('concat')).toMatchObject([{ builtIn: true, variadic: true }]);
});

test('names the function behind an operator, a cast and a domain', () => {
  const routine = { schema: 'public', name: 'is_even', builtIn: false, extension: undefined };
  expect(shared().operators.get('??')).toEqual([{ schema: 'public', name: '??', left: 0, right: 20, routine }]);
  expect(catalog.casts).toContainEqual({
    source: oid('mood'),
    target: oid('bool'),
    context: 'assignment',
    routine: { ...routine, name: 'is_calm' },
  });
  expect(shared().types.get('even_id').checks).toEqual([routine]);
});

test.each([
  ['even_id', 'domain', ['id']],
  ['pair', 'composite', ['mood', 'text']],
  ['_pair', 'array', ['pair']],
  ['__proto__', 'composite', ['even_id', 'int4']],
  ['span', 'range', ['float8']],
  ['span_multirange', 'range', ['span']],
  ['mood', 'enum', []],
])('the type %s is a %s that holds %j', (name, kind, holds) => {
  expect(shared().types.get(name)).toMatchObject({ kind, holds: holds.map(oid) });
});

test("reads a tenant's schema by itself, and a missing one as empty", async () => {
  const { relations } = await readSchema(database.owner, 'tenant_Blue-Co');
  expect([...relations.keys()].sort()).toEqual(['bills', 'bills_id_seq', 'due']);
  expect(relations.get('due').definition).toContain('"tenant_Blue-Co".bills');
  expect((await readSchema(database.owner, 'tenant_blue-co')).relations.size).toBe(0);
});
