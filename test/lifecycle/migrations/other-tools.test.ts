import { expect, test } from 'vitest';
import { baseline } from '../../../src/lifecycle/migrations/baseline.js';
import { findDrift } from '../../../src/lifecycle/migrations/drift.js';
import { readStatus } from '../../../src/lifecycle/migrations/status.js';
import { errors, migrating, sqlFile } from '../../support/migrating.js';

const DBMATE = 'CREATE TABLE schema_migrations (version varchar PRIMARY KEY)';
const PRICES = 'CREATE TABLE prices AS SELECT 500 AS cents';
const prices = (folder: string) => ({
  [`${folder}/1_cents.sql`]: sqlFile(
    'UPDATE prices SET cents = cents * 100;',
    'UPDATE prices SET cents = cents / 100;',
  ),
  [`${folder}/2-raise.sql`]: sqlFile('UPDATE prices SET cents = cents + 1;', 'UPDATE prices SET cents = cents - 1;'),
});

test("dbmate's table counts as history, and follows up and down", async () => {
  const { up, down, column, config } = await migrating(prices('shared'), { tenants: {} });
  await column(`${PRICES}; ${DBMATE}; INSERT INTO schema_migrations VALUES ('1')`);
  const state = () => column('SELECT cents, ARRAY(SELECT version::text FROM schema_migrations ORDER BY 1) FROM prices');
  expect(await readStatus(config, {})).toMatchObject([{ applied: ['shared/1_cents'], pending: ['shared/2-raise'] }]);
  await down();
  expect(await state()).toEqual([5, []]);
  await up();
  expect(await state()).toEqual([501, ['1', '2']]);
});

test('a schema tenant has only its own table, which is no drift', async () => {
  const { up, column, config } = await migrating({ 'tenant/1_t.sql': sqlFile('CREATE TABLE t ();') });
  const applied = `${DBMATE}; INSERT INTO schema_migrations VALUES ('1')`;
  await column(`${applied}; CREATE SCHEMA tenant_ash; SET search_path = tenant_ash; ${applied}; CREATE TABLE t ()`);
  expect(await up()).toMatchObject([{ files: [] }, { files: ['tenant/1_t'] }]);
  await column('DELETE FROM tenant_ash.schema_migrations');
  expect((await up()).flatMap(({ files, error }) => error ?? files)).toEqual([]);
  expect(await findDrift(config, {})).toMatchObject([{ differences: [] }, { differences: [] }]);
});

test.each([
  ['golang-migrate', 'CREATE TABLE schema_migrations AS SELECT 7::bigint AS version, false AS dirty'],
  ['Ecto', 'CREATE TABLE schema_migrations AS SELECT 1::bigint AS version, now() AS inserted_at'],
  ['Rails', `${DBMATE}; INSERT INTO schema_migrations VALUES ('1'); CREATE TABLE ar_internal_metadata ()`],
])("%s's table stops up until there is a baseline", async (_, table) => {
  const { up, column, config } = await migrating(prices('shared'), { tenants: {} });
  await column(`${PRICES}; ${table}`);
  await expect(baseline(config, '11', {})).rejects.toThrow('no migration has the version');
  expect(await baseline(config, '1', { dryRun: true })).toMatchObject([{ files: ['shared/1_cents'] }]);
  expect(errors(await up())).toEqual([expect.stringContaining('migrate baseline')]);
  await baseline(config, '1', {});
  await up();
  expect(await column('SELECT cents, (SELECT count(*)::int FROM schema_migrations) FROM prices')).toEqual([501, 1]);
});

test('the sections of a file commit together, and are undone last first', async () => {
  const table = sqlFile('CREATE TABLE t ();', 'DROP TABLE t;');
  const { up, down, write, tables } = await migrating(
    { 'shared/1.sql': table + sqlFile('SELECT 1 / 0;') },
    { tenants: {} },
  );
  expect(errors(await up())).toEqual([expect.stringContaining('1.sql:6: division by zero')]);
  expect(await tables()).toEqual([]);
  const rest = [
    sqlFile("CREATE TYPE mood AS ENUM (); ALTER TYPE mood ADD VALUE 'ok';", 'DROP TYPE mood;'),
    sqlFile("ALTER TABLE t ADD m mood DEFAULT 'ok';", 'ALTER TABLE t DROP m;'),
    sqlFile('CREATE INDEX CONCURRENTLY i ON t (m);', 'DROP INDEX CONCURRENTLY i;', 'transaction:false'),
  ];
  write('shared/1.sql', table + rest.join(''));
  expect([errors(await up()), await tables()]).toEqual([[], ['public.t']]);
  expect([errors(await down()), await tables()]).toEqual([[], []]);
});
