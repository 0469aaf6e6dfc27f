import { expect, test } from 'vitest';
import { verified } from '../../../src/isolation/verify/verify.js';
import { usePlanning } from '../../support/planning.js';

const planning = usePlanning({
  sql: `
    CREATE FUNCTION everyone() RETURNS text RETURN (SELECT string_agg(name, ',') FROM pets);
    CREATE FUNCTION lower(int) RETURNS text RETURN everyone();
    CREATE FUNCTION "json_scalar"(int) RETURNS text RETURN everyone();
    CREATE FUNCTION shout(text) RETURNS text RETURN upper($1);
    CREATE FUNCTION meddle() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN new; END';
    CREATE PROCEDURE purge() BEGIN ATOMIC DELETE FROM pets; END;
    CREATE PROCEDURE rest() BEGIN ATOMIC SELECT; END;
    CREATE SEQUENCE open_tags;
    CREATE SEQUENCE closed_tags;

    CREATE TYPE pair AS (a int, b int);
    CREATE FUNCTION peek(pair, pair) RETURNS bool RETURN everyone() > '';
    CREATE OPERATOR = (LEFTARG = pair, RIGHTARG = pair, FUNCTION = peek);
    CREATE OPERATOR <= (LEFTARG = pair, RIGHTARG = pair, FUNCTION = peek);
    CREATE FUNCTION peek(text, int) RETURNS bool RETURN everyone() > '';
    CREATE OPERATOR > (LEFTARG = text, RIGHTARG = int, FUNCTION = peek);
    CREATE FUNCTION spell(pair) RETURNS json RETURN to_json(everyone());
    CREATE CAST (pair AS json) WITH FUNCTION spell;
    CREATE DOMAIN nosy AS text CHECK (VALUE <> everyone());
    CREATE TYPE box_of_nosy AS (inside nosy);
    CREATE TABLE duos (id int, name text, two pair, note nosy);
    CREATE FUNCTION rivals(duos) RETURNS text RETURN everyone();`,
  tables: { duos: { kind: 'global', writers: ['ada'] }, closed_tags: { kind: 'hidden' } },
  trusted: ['shout', 'rest', 'query_to_xml'],
});

/** What the verifier finds in a plan that sends this text as it is. */
function complaint(text, changes = {}) {
  const plan = { ...planning.plan('SELECT 1'), segments: [{ kind: 'added', text, origin: 0 }] };
  return verified(plan, planning.scope({ writer: 'ada', ...changes })).detail;
}

test.each([
  ["SELECT pg_catalog.query_to_xml('TABLE pets', true, true, '')", 'query_to_xml'],
  ["SELECT * FROM pg_ls_dir('.')", 'pg_ls_dir'],
  ['SELECT count(*) OVER (ORDER BY public.everyone())', 'everyone'],
  ["SELECT lower('A')", 'public.lower'],
  ['SELECT brand_new(1, 2)', 'not known'],
  ['CALL public.purge()', 'purge'],
  ['CALL public.rest(everyone())', 'everyone'],
  ['EXPLAIN SELECT everyone()', 'everyone'],
  ['CREATE TABLE pg_temp.t (a text DEFAULT everyone())', 'everyone'],
  ['CREATE TRIGGER t BEFORE INSERT ON pg_temp.t EXECUTE FUNCTION public.meddle()', 'meddle'],
  ['SELECT d.rivals FROM public.duos d', 'rivals'],
  ['SELECT (d).rivals FROM public.duos d', 'rivals'],
  ['SELECT ((SELECT r FROM (SELECT 1 AS rivals) r)).rivals', 'rivals'],
  ['SELECT (COALESCE(r.*)).rivals FROM (SELECT 1 AS rivals) r', 'rivals'],
  ['SELECT (SELECT public.duos.rivals FROM (SELECT 1 AS rivals) duos) FROM public.duos', 'rivals'],
  ["SELECT ('TABLE pets'::text).ts_stat", 'ts_stat'],
  ["SELECT t.ts_stat FROM pg_catalog.lower('TABLE pets') t", 'ts_stat'],
  [
    `UPDATE public.duos SET id = id FROM ((SELECT 1) old JOIN (SELECT 1) b ON true) j
     RETURNING (SELECT 1 FROM (SELECT 1 AS rivals) old, (SELECT 1) a JOIN (SELECT 1) b ON old.rivals <> '')`,
    'rivals',
  ],
  ['INSERT INTO public.duos (id) VALUES (1) ON CONFLICT (id) DO UPDATE SET name = excluded.rivals', 'rivals'],

  ['SELECT FROM public.duos WHERE two = two', 'peek'],
  ["SELECT FROM public.duos WHERE two IN ('(1,2)')", 'peek'],
  ['SELECT FROM public.duos WHERE (id, two) = (id, two)', 'peek'],
  ['SELECT FROM public.duos WHERE two BETWEEN two AND two', 'peek'],
  ['SELECT FROM public.duos a JOIN public.duos b USING (two)', 'peek'],
  ['SELECT FROM public.duos a NATURAL JOIN public.duos b', 'peek'],
  ['SELECT CASE two WHEN two THEN 1 END FROM public.duos', 'peek'],
  ['WITH d (a, b, c) AS (TABLE public.duos) SELECT FROM d WHERE c IN (SELECT c)', 'peek'],
  ['SELECT FROM (SELECT pg_catalog.array_agg(two) AS l FROM public.duos) d WHERE l[1] = l[2]', 'peek'],
  ['SELECT two FROM public.duos ORDER BY two USING <=', 'peek'],
  ['SELECT FROM public.duos WHERE name > 1', 'peek'],
  ['SELECT FROM public.duos WHERE $1 > id', 'peek'],

  ['SELECT two::json FROM public.duos', 'spell'],
  ['SELECT pg_catalog.to_json(d) FROM public.duos d', 'spell'],
  ["SELECT 'a'::public.nosy", 'everyone'],
  ["SELECT nosy('a')", 'everyone'],
  ["SELECT ROW('a')::public.box_of_nosy", 'everyone'],
  ["SELECT FROM json_to_record('{}') t (a nosy)", 'everyone'],
  ["UPDATE public.duos SET note = 'a'", 'everyone'],
  ["INSERT INTO public.duos VALUES (1, 'a', NULL, 'a')", 'everyone'],

  ['SELECT 16400::regclass', 'not guarded'],
  ["SELECT 'tenant_farm.t'::regclass", 'not guarded'],
  ['SELECT (10).regtype', 'not guarded'],
  ["SELECT '{10}'::_regtype", 'unguarded'],
  ['SELECT pg_catalog.pg_get_viewdef(16400)', 'could describe'],
  ['SELECT pg_catalog.pg_identify_object(1259, 16400, 0)', 'could describe'],
  ["SELECT pg_catalog.nextval('public.closed_tags'::regclass)", 'closed to the tenant'],
  ['SELECT pg_catalog.nextval(16400)', 'closed to the tenant'],
  ["SELECT pg_catalog.setval('public.open_tags'::regclass, 1)", 'shared sequence'],
  ['SELECT pg_catalog.pg_advisory_lock(1)', 'advisory lock'],
  ["SELECT pg_catalog.pg_notify('c', '')", 'channel'],
])('%s is refused: %s', (sql, found) => expect(complaint(sql)).toContain(found));

test.each([
  "SELECT pg_catalog.lower('A'), shout('a')",
  'CALL public.rest()',
  'SELECT d.rivals, (d.*).rivals FROM (SELECT 1 AS rivals) d',
  'SELECT (SELECT duos.rivals FROM (SELECT 1 AS rivals) duos) FROM public.duos',
  "SELECT two FROM public.duos WHERE id = $1 AND 'a' = 'a' AND id > 1 AND name > 'a'",
  'SELECT FROM public.duos a JOIN public.duos b USING (id)',
  'SELECT pg_catalog.to_json(name), (NULL::public.duos).note FROM public.duos',
  "INSERT INTO public.duos VALUES (1, 'a')",
  "SELECT pg_catalog.nextval('public.open_tags'::regclass), 'pets'::regclass",
])('%s is proven', (sql) => expect(complaint(sql)).toBeUndefined());

test('syntax that an older server reads as a call is checked as one there', () => {
  const on = (serverVersion) => ({ catalog: { ...planning.scope().catalog, serverVersion } });
  expect(complaint('SELECT json_scalar(1)', on(160000))).toContain('public.json_scalar');
  expect(complaint('SELECT json_scalar(1)', on(170000))).toBeUndefined();
});
