import { rmSync } from 'node:fs';
import { expect, test } from 'vitest';
import { readStatus } from '../../../src/lifecycle/migrations/status.js';
import { errors, migrating, sqlFile } from '../../support/migrating.js';

const PLANS = {
  'shared/1_plans.sql': sqlFile(
    "CREATE TABLE plans (id int PRIMARY KEY); INSERT INTO plans VALUES (1); CREATE TYPE mood AS ENUM ('ok');",
    'DROP TABLE plans;',
  ),
};
const BILLS = { 'tenant/1_bills.sql': sqlFile('CREATE TABLE bills (plan int REFERENCES plans);', 'DROP TABLE bills;') };

test('shared files run once and first, and down leaves them unless asked', async () => {
  const { up, down, tables } = await migrating({ ...PLANS, ...BILLS });
  expect(errors(await up())).toEqual([]);
  expect(await tables()).toEqual(['public.plans', 'tenant_ash.bills', 'tenant_elm.bills']);
  await down({ tenant: 'ash' });
  expect(await tables()).toEqual(['public.plans', 'tenant_elm.bills']);
  await down();
  expect(await tables()).toEqual(['public.plans']);
  await down({ shared: true });
  expect(await tables()).toEqual([]);
});

test('a dry run and status install nothing', async () => {
  const { up, config, column } = await migrating({ ...PLANS, ...BILLS });
  const expected = ['shared/1_plans', 'tenant/1_bills', 'tenant/1_bills'];
  expect((await up({ dryRun: true })).flatMap(({ files }) => files)).toEqual(expected);
  expect((await readStatus(config, {})).flatMap(({ pending }) => pending)).toEqual(expected);
  expect(await column("SELECT nspname FROM pg_namespace WHERE nspname ~ 'tenant|partywall'")).toEqual([]);
});

test('a name that the tenant lacks never changes a shared object', async () => {
  const { up, write, column } = await migrating(PLANS);
  for (const sql of [
    'ALTER TABLE plans ADD x int',
    'ALTER TABLE plans RENAME TO mine',
    'WITH gone AS (DELETE FROM plans RETURNING 1) SELECT 1',
    'TRUNCATE plans',
    'CREATE INDEX ON plans (id)',
    "ALTER TYPE mood ADD VALUE 'bad'",
    'DO $$ BEGIN DROP TABLE IF EXISTS plans; END $$',
    "DO $$ BEGIN EXECUTE 'ALTER TABLE plans ADD x int'; END $$",
  ]) {
    write('tenant/1_a.sql', sqlFile(sql));
    expect(errors(await up({ tenant: 'ash' })), sql).toEqual([expect.stringContaining('shared/')]);
  }
  write('tenant/1_a.sql', sqlFile('DROP TABLE IF EXISTS plans; DROP TYPE IF EXISTS mood; CREATE TABLE t (m mood);'));
  expect(errors(await up())).toEqual([]);
  expect(await column('TABLE public.plans')).toEqual([1]);
});

test("a file's own settings and COMMIT reach neither the next tenant nor the history", async () => {
  const { up, tables, write } = await migrating({
    'tenant/1_a.sql': sqlFile('BEGIN; CREATE TABLE a (); COMMIT; CREATE TEMP TABLE t (); SET search_path = public;'),
    'tenant/2_b.sql': sqlFile('CREATE TABLE b ();\nCOMMIT;\nSELECT 1,\n  nothing;'),
  });
  expect(errors(await up({ jobs: 1 }))).toEqual(Array(2).fill(expect.stringMatching(/2_b.sql:5: column "nothing"/)));
  expect(await tables()).toEqual(['tenant_ash.a', 'tenant_elm.a']);
  write('tenant/2_b.sql', sqlFile('CREATE TABLE b ();'));
  expect(errors(await up({ jobs: 1 }))).toEqual([]);
  expect(await tables()).toEqual(['tenant_ash.a', 'tenant_ash.b', 'tenant_elm.a', 'tenant_elm.b']);
});

test('a failed concurrent index stops one tenant, and is built when it goes on', async () => {
  const { up, write, column } = await migrating({ 'tenant/1_t.sql': sqlFile('CREATE TABLE t (n int);') });
  await up();
  await column('INSERT INTO tenant_ash.t VALUES (7), (7)');
  const sql = 'INSERT INTO t VALUES (1); CREATE UNIQUE INDEX CONCURRENTLY IF NOT EXISTS i ON t (n);';
  write('tenant/2_i.sql', sqlFile(sql, 'DROP INDEX CONCURRENTLY i;', 'transaction:false'));
  expect(await up()).toMatchObject([{ error: expect.stringContaining('23505') }, { files: ['tenant/2_i'] }]);
  await column('DELETE FROM tenant_ash.t WHERE n = 7');
  expect(errors(await up())).toEqual([]);
  expect(await column('TABLE tenant_ash.t')).toEqual([1]);
  expect(await column("SELECT indisvalid FROM pg_index WHERE indrelid = 'tenant_ash.t'::regclass")).toEqual([true]);
});

test('two runs at once apply nothing twice', async () => {
  const sql = 'CREATE TABLE t (n int); SELECT pg_sleep(0.2); CREATE INDEX CONCURRENTLY ON t (n);';
  const { up } = await migrating({ ...PLANS, 'tenant/1_t.sql': sqlFile(sql, '', 'transaction:false') });
  const outcomes = (await Promise.all([up(), up()])).flat();
  expect(errors(outcomes)).toEqual([]);
  expect(outcomes.flatMap(({ files }) => files).sort()).toEqual(['shared/1_plans', 'tenant/1_t', 'tenant/1_t']);
});

test('status notes files that changed or went', async () => {
  const { up, write, folder, config } = await migrating({ ...PLANS, ...BILLS });
  await up();
  write('tenant/1_bills.sql', sqlFile('SELECT 1;'));
  rmSync(`${folder}/shared`, { recursive: true });
  expect(await readStatus(config, { tenant: 'elm' })).toMatchObject([
    { name: 'main', missing: ['shared/1_plans'] },
    { name: 'elm', changed: ['tenant/1_bills'], pending: [] },
  ]);
});

test("on a hardened database, new tables are opened to the tenants' role", async () => {
  const { start, column } = await migrating({ ...PLANS, ...BILLS }, { hardened: true });
  expect(await start('up').finished).toMatchObject({ status: 0 });
  expect(await column("SELECT cardinality(relacl) FROM pg_class WHERE oid = 'tenant_ash.bills'::regclass")).toEqual([
    2,
  ]);
});
