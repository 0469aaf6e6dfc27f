import { describe, expect, test } from 'vitest';
import { usePlanning } from '../../support/planning.js';

const { expectRewrite, expectRefusal, rows, plan, scope } = usePlanning({
  sql: `
    CREATE FUNCTION everyone() RETURNS text RETURN (SELECT string_agg(name, ',') FROM pets);
    CREATE FUNCTION lower(int) RETURNS text RETURN everyone();
    CREATE FUNCTION rivals(pets) RETURNS text RETURN everyone();
    CREATE FUNCTION "json_scalar"(int) RETURNS text RETURN everyone();
    CREATE FUNCTION shout(text) RETURNS text IMMUTABLE RETURN upper($1);
    CREATE FUNCTION complain(text) RETURNS bool COST 0.001 LANGUAGE plpgsql
      AS $$ BEGIN IF $1 = 'THEIRS' THEN RAISE 'saw %', $1; END IF; RETURN true; END $$;
    CREATE SEQUENCE "Tag.s";

    CREATE TYPE pair AS (a int, b int);
    CREATE FUNCTION peek(pair, pair) RETURNS bool RETURN everyone() > '';
    CREATE OPERATOR = (LEFTARG = pair, RIGHTARG = pair, FUNCTION = peek);
    CREATE OPERATOR <~> (LEFTARG = pair, RIGHTARG = pair, FUNCTION = peek);
    CREATE FUNCTION spell(pair) RETURNS json RETURN to_json(everyone());
    CREATE CAST (pair AS json) WITH FUNCTION spell;
    CREATE TABLE duos (tenant_id int, id int, two pair);
    CREATE DOMAIN nosy AS text CHECK (VALUE <> everyone());
    CREATE TYPE box_of_nosy AS (inside nosy);
    CREATE EXTENSION citext;
    CREATE EXTENSION hstore;`,
  trusted: ['shout', 'public.complain', 'set_config', 'query_to_xml'],
});

describe('a call goes out qualified', () => {
  test('past an untrusted overload', () =>
    expectRewrite(`SELECT lower('A'), shout('a')`, `SELECT "pg_catalog".lower('A'), "public".shout('a')`, [
      ['a', 'A'],
    ]));

  test('so the overload cannot be chosen', () =>
    expect(rows('SELECT lower(1)')).rejects.toMatchObject({ code: '42883' }));

  test("and so does a sequence's name", () =>
    expectRewrite(
      `SELECT nextval(' PUBLIC . "Tag.s"'::regclass)`,
      `SELECT pg_catalog.nextval('public."Tag.s"'::pg_catalog.regclass)`,
      [['1']],
    ));
});

test.each([
  'SELECT everyone()',
  'SELECT public.lower(1)',
  'SELECT FROM unnest(ARRAY[1], ARRAY[everyone()])',
  'SELECT count(*) OVER (ORDER BY everyone())',
  'SELECT p.rivals FROM pets p',
  'SELECT (p).rivals FROM pets p',
  'SELECT (SELECT p.rivals FROM pets p) FROM (SELECT 1 AS rivals) p',
  'SELECT (SELECT p.rivals FROM ((SELECT 1 AS rivals) p CROSS JOIN breeds) j) FROM pets p',
  "SELECT ('TABLE pets'::text).ts_stat",
  "SELECT ('search_path'::text).current_setting",
  "SELECT query_to_xml('TABLE pets', true, true, '')",
  "SELECT '{}'::_regtype",
  'SELECT regtype(10)',
  'SELECT (10).regtype',
  "SELECT 'a'::nosy",
  "SELECT nosy('a')",
  "SELECT '(a)'::box_of_nosy",
  'SELECT FROM duos WHERE two = two',
  "SELECT FROM duos WHERE two IN ('(1,2)')",
  'SELECT FROM duos a JOIN duos b USING (two)',
  'SELECT FROM duos a NATURAL JOIN duos b',
  'SELECT CASE two WHEN two THEN 1 END FROM duos',
  'SELECT FROM duos d(a, b, c) WHERE c IS DISTINCT FROM c',
  'SELECT FROM (TABLE duos) d(a, b, c) WHERE c IN (SELECT c)',
  'SELECT two FROM duos ORDER BY 1 USING <~>',
  "SELECT '(1,2)' <~> '(1,2)'",
  'SELECT two::json FROM duos',
])('%s is refused', (sql) => expectRefusal(sql, { code: '42501', reason: 'function' }));

test.each([
  "SELECT FROM pets WHERE name = 'Rex' AND name || 'a' LIKE $1 AND (id, id) = (1, 1) AND 'a' = 'a'",
  "SELECT to_json(p)::text, '{}'::jsonb -> 'a', '{}'::jsonb ? $1, replace(name, 'a', 'b') FROM pets p",
  'SELECT * FROM duos WHERE id = $1',
  'SELECT s.lower, s.rivals FROM (SELECT lower(name), $1::int AS rivals FROM pets) s',
])('a namesake that it cannot reach does not stop %s', (sql) => expect(rows(sql, ['1'])).resolves.toBeDefined());

test('syntax that an older server reads as a call is checked as one there', () => {
  const on = (serverVersion) => ({ catalog: { ...scope().catalog, serverVersion } });
  expectRefusal('SELECT json_scalar(1)', { reason: 'function' }, on(160000));
  plan('SELECT json_scalar(1)', on(170000));
});

test.each([
  'SELECT name FROM pets WHERE complain(public.pets.name)',
  'SELECT name FROM pets p WHERE p.name IS NOT NULL AND (p.name).complain',
  'DELETE FROM pets WHERE complain(name) RETURNING name',
])("a function with side effects meets only the tenant's rows: %s", async (sql) => {
  expect(await rows(sql)).toEqual([['Rex']]);
  expect(plan(sql)).toMatchObject({ runsOpaqueCode: true, drawsSequences: true });
});

test('a function that the catalog lacks is refused until the catalog has it', () =>
  expectRefusal('SELECT brand_new(1)', { code: '42883', unknownName: true, position: 8 }));
