import { describe, expect, test } from 'vitest';
import { render } from '../../src/isolation/render.js';
import { verified } from '../../src/isolation/verify/verify.js';
import { usePlanning } from '../support/planning.js';

const { outcome, plan, scope } = usePlanning({
  sql: `CREATE TABLE templates (id serial); CREATE VIEW pet_names AS SELECT name FROM pets;
    CREATE FUNCTION stamp() RETURNS int LANGUAGE sql AS 'SELECT 1'`,
});

const schema = { name: 'tenant_a', relations: new Map(), routines: new Map(), operators: new Map(), types: new Map() };
const inSchema = (role?) => ({ tenancy: { kind: 'schema', hasId: true, schema, role }, ddl: true });
const inDatabase = (role?) => ({ tenancy: { kind: 'database', hasId: false, role }, ddl: true });
const sent = (sql, changes) => render(plan(sql, changes), () => "'7'");

describe.each([
  ['schema', inSchema],
  ['database', inDatabase],
])('a %s tenant', (_, tenant) => {
  test.each([
    'SELECT unseen(x)::novel ** 2 FROM unknown WHERE y = $1',
    'CREATE FUNCTION f(int) RETURNS int LANGUAGE sql RETURN $1 + (SELECT count(*) FROM pets)',
    "DO $$ BEGIN PERFORM set_config('a.b', 'c', false); END $$",
    'CREATE PROCEDURE p() BEGIN ATOMIC SELECT 1; SELECT 2; END',
    'VACUUM',
    'EXPLAIN CREATE TABLE copy AS TABLE unknown',
    'COPY unknown FROM STDIN',
    'SET cpu_operator_cost = 0',
    'SET CONSTRAINTS unseen.key DEFERRED',
  ])('with its own role sends %s as it is', (sql) => {
    expect(sent(sql, tenant('a'))).toBe(sql);
  });

  test.each([
    "ALTER ROLE a PASSWORD 'x'",
    'ALTER DATABASE a RENAME TO b',
    'SET SESSION AUTHORIZATION b',
    "PREPARE TRANSACTION 'x'",
    'SET standard_conforming_strings = off',
    "COPY unknown TO '/tmp/x'",
    'SELECT pg_stat_get_activity(NULL)',
    'CREATE SCHEMA tenant_b',
  ])('is refused %s, with or without a role, and no hint says otherwise', (sql) => {
    expect(outcome(sql, tenant('a')).kind).toBe('refusal');
    expect(outcome(sql, tenant()).hint ?? '').not.toContain('own_role');
  });

  test.each(['DO $$ BEGIN END $$', 'CREATE RULE r AS ON DELETE TO t DO NOTHING', 'VACUUM', 'SELECT stamp()'])(
    'with no role is told that one would allow %s',
    (sql) => expect(outcome(sql, tenant()).hint).toContain('`own_role: true`'),
  );

  test('needs ddl for definitions, but not for its functions or temporary tables', () => {
    const app = { ...tenant('a'), ddl: false };
    for (const sql of [
      'DO $$ BEGIN END $$',
      'CREATE TABLE t ()',
      'SELECT 1 INTO t',
      'EXPLAIN SELECT 1 INTO t',
      'VACUUM',
    ])
      expect(outcome(sql, app), sql).toMatchObject({ code: '42501' });
    for (const sql of ['CALL unseen()', 'CREATE TEMP TABLE t AS SELECT unseen() FROM unknown', 'LOCK unknown'])
      expect(plan(sql, app).heldBy).toBe('a');
  });

  test('names its tables and kind, for the timeout rules', () => {
    expect(plan('UPDATE public.unknown SET x = $2', tenant('a'))).toMatchObject({
      command: 'update',
      parameters: 2,
      tables: [expect.stringMatching(/\.unknown$/)],
    });
  });
});

describe('for a schema tenant with its own role', () => {
  test.each([
    ['SELECT public.x FROM public.t public', 'SELECT public.x FROM "tenant_a".t public'],
    ['TABLE public.templates', 'TABLE "tenant_a".templates'],
    [
      'CREATE TABLE public.pets (b text REFERENCES public.breeds)',
      'CREATE TABLE "tenant_a".pets (b text REFERENCES public.breeds)',
    ],
    ['DROP FUNCTION IF EXISTS public.stamp', 'DROP FUNCTION IF EXISTS "tenant_a".stamp'],
    ['SELECT public.stamp(), public.unseen()', 'SELECT "stamp"(), "tenant_a".unseen()'],
    ['CREATE INDEX ON public.t (x public.some_ops)', 'CREATE INDEX ON "tenant_a".t (x "some_ops")'],
    [
      "ALTER TABLE t ALTER id SET DEFAULT nextval('public.templates_id_seq'::regclass)",
      "ALTER TABLE t ALTER id SET DEFAULT nextval('tenant_a.templates_id_seq'::regclass)",
    ],
    ['ALTER FUNCTION f SET search_path = public', 'ALTER FUNCTION f SET search_path = "tenant_a", public'],
    ['GRANT SELECT ON ALL TABLES IN SCHEMA public TO a', 'GRANT SELECT ON ALL TABLES IN SCHEMA "tenant_a" TO a'],
    ["COMMENT ON COLUMN tenant_notes.x IS ''", "COMMENT ON COLUMN tenant_notes.x IS ''"],
  ])('%s is sent as %s', (sql, expected) => {
    expect(sent(sql, inSchema('a'))).toBe(expected);
  });

  test.each([
    ['TABLE tenant_b.t', '42P01'],
    ['TABLE partywall.tenants', '42P01'],
    ['SELECT tenant_b.f() FROM pets', '3F000'],
    ['SELECT NULL::tenant_b.mood', '3F000'],
    ['DROP TABLE tenant_b.t', '3F000'],
    ['GRANT USAGE ON SCHEMA tenant_b TO a', '3F000'],
  ])('%s finds nothing', (sql, code) => {
    expect(outcome(sql, inSchema('a'))).toMatchObject({ code });
  });

  test.each([
    'TABLE pets',
    'INSERT INTO public.pets (id) VALUES (1)',
    'TABLE pet_names',
    'CREATE TABLE t AS TABLE pg_class',
    'SELECT pg_advisory_lock(1)',
    "SELECT set_config('TimeZone', 'UTC', false)",
    'LISTEN jobs',
    'DISCARD ALL',
    'DROP ROLE b',
    'SELECT 1; SELECT 2',
  ])('the verifier refuses %s as written', (text) => {
    const forged = { ...plan('SELECT 1', inSchema('a')), segments: [{ kind: 'copied', text, origin: 0 }] };
    expect(verified(forged, scope(inSchema('a')))).toMatchObject({ reason: 'unverified' });
  });

  test("the verifier refuses its plan for a scope that lacks the role, or the login's ddl", () => {
    const block = plan('DO $$ BEGIN END $$', inSchema('a'));
    for (const changes of [inSchema(), inSchema('b'), { ...inSchema('a'), ddl: false }])
      expect(verified(block, scope(changes))).toMatchObject({ reason: 'unverified' });
  });
});
