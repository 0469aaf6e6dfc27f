import { expect, test } from 'vitest';
import { openOwnRoles } from '../../support/own-roles.js';
import { PASSWORD } from '../../support/proxy.js';

const PLANS = `CREATE TABLE plans (tenant_id int NOT NULL, name text); INSERT INTO plans VALUES (1, 'basic'), (2, 'THEIRS');
  CREATE VIEW plan_names AS SELECT name FROM plans`;

const rowsOf = (client) => async (text) => {
  const results = await client.query({ text, rowMode: 'array' });
  return [results].flat().at(-1).rows;
};

test('a schema tenant mixes what it has just made with shared tables and the catalogs', async () => {
  const lab = await openOwnRoles({ sql: PLANS });
  await Promise.all(['green', 'farm'].map((name) => lab.create(name, 'schema')));
  const rows = rowsOf(await lab.connect('green'));
  await rows(`BEGIN; DO $$ BEGIN CREATE TABLE notes AS SELECT 'gold' AS name; CREATE DOMAIN label AS text; END $$;
    CREATE FUNCTION public.shout(text) RETURNS text LANGUAGE sql RETURN upper($1); CREATE SEQUENCE public.tick`);

  await rows('INSERT INTO plans (name) SELECT public.shout(name)::public.label FROM public.notes');
  await rows('WITH gone AS (DELETE FROM notes RETURNING name) INSERT INTO notes SELECT name FROM plan_names');
  expect(await rows('SELECT name FROM notes ORDER BY lower(name)')).toEqual([['basic'], ['GOLD']]);
  expect(await rows("SELECT nextval('public.tick')::int, 'public.notes'::regclass::text")).toEqual([[1, 'notes']]);
  expect(await rows(`SELECT shout(nspname) FROM pg_namespace WHERE starts_with(nspname, '${lab.prefix}')`)).toEqual([
    [`${lab.prefix}green`.toUpperCase()],
  ]);
  await rows('TRUNCATE notes, plans');
  expect(await rows('TABLE notes UNION SELECT name FROM plans')).toEqual([]);

  await rows("CREATE TEMP TABLE notes AS SELECT 'temporary' AS name; CREATE TABLE plans (name text DEFAULT 'own')");
  expect(await rows('TABLE notes')).toEqual([['temporary']]);
  expect(await rows('INSERT INTO plans DEFAULT VALUES RETURNING *')).toEqual([['own']]);
  await rows('COMMIT');
  expect((await lab.superuser.query('SELECT name FROM public.plans')).rows).toEqual([{ name: 'THEIRS' }]);
});

test('a database tenant has its schemas, statistics and tenant column, but no other database', async () => {
  const lab = await openOwnRoles();
  await lab.create('green', 'database');
  const rows = rowsOf(await lab.connect('green'));
  await rows('BEGIN; CREATE SCHEMA jobs; SET search_path = jobs, public');
  await rows('CREATE TABLE queue AS SELECT 1 AS n; ANALYZE queue');
  expect(await rows("SELECT schemaname::text FROM pg_stats WHERE tablename = 'queue'")).toEqual([['jobs']]);
  expect(await rows('SELECT count(*)::int FROM pg_database')).toEqual([[1]]);
  await rows('CREATE TABLE public.orders (tenant_id int NOT NULL, n int)');
  expect(await rows('INSERT INTO orders (n) SELECT n FROM queue RETURNING tenant_id')).toEqual([[1]]);
  await rows('COMMIT');
});

test("the planner's costs do not follow a client to a tenant that has no role", async () => {
  const lab = await openOwnRoles({ sql: PLANS, logins: { web: { tenants: 'all', password: PASSWORD } } });
  await lab.create('green', 'schema');
  await lab.create('farm', 'row');
  const rows = rowsOf(await lab.connect('web'));
  const refused = { code: '42501', message: expect.stringContaining('cpu_operator_cost') };
  await rows("SET partywall.tenant = 'green'");
  await expect(rows("SET cpu_operator_cost = 0; SET partywall.tenant = 'farm'; TABLE plans")).rejects.toThrow('role');
  await rows("SET partywall.tenant = 'green'; SET cpu_operator_cost = 0");
  await rows("SET partywall.tenant = 'farm'");
  await expect(rows('TABLE plans')).rejects.toMatchObject(refused);
  await rows('RESET ALL');
  expect(await rows("SET partywall.tenant = 'farm'; SELECT name FROM plans")).toEqual([['THEIRS']]);
});
