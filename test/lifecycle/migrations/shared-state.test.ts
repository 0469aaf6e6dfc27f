import { expect, test } from 'vitest';
import { makeSnapshot } from '../../../src/lifecycle/migrations/make-snapshot.js';
import { createTenant } from '../../../src/lifecycle/tenants/create.js';
import { withRegistry } from '../../../src/tenants/registry.js';
import { errors, migrating, sqlFile } from '../../support/migrating.js';

const PEOPLE = 'CREATE TABLE people (email citext);';
const HOME = "SELECT extnamespace::regnamespace::text FROM pg_extension WHERE extname = 'citext'";

test.each([
  'CREATE EXTENSION citext;',
  'CREATE EXTENSION IF NOT EXISTS citext WITH SCHEMA public;',
  'DO $$ BEGIN CREATE EXTENSION IF NOT EXISTS citext; END $$;',
])('%s serves every tenant, and one tenant cannot take it away', async (sql) => {
  const { up, down, column } = await migrating({
    'tenant/1_a.sql': sqlFile(sql + PEOPLE, 'DROP TABLE people; DROP EXTENSION citext CASCADE;'),
  });
  expect(errors([...(await up()), ...(await down({ tenant: 'ash' }))])).toEqual([]);
  expect(await column(HOME)).toEqual(['public']);
  expect(await column('SELECT email FROM tenant_elm.people')).toEqual([]);
});

test('a tenant made from a snapshot gets its extensions', async () => {
  const { config, column } = await migrating({ 'tenant/1_a.sql': sqlFile(`CREATE EXTENSION citext; ${PEOPLE}`) });
  await makeSnapshot(config);
  await column('DROP EXTENSION citext');
  await withRegistry(config, (registry) => createTenant(config, registry, { name: 'oak', isolation: 'schema' }));
  expect(await column(HOME)).toEqual(['public']);
});

test('forced row security is named when it may hide rows, and only then', async () => {
  const guarded = `CREATE TABLE t (n int); ALTER TABLE t ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
    CREATE POLICY p ON t USING (n = 1) WITH CHECK (true); UPDATE t SET n = 0; INSERT INTO t VALUES (1); INSERT INTO t VALUES (2);`;
  const update = 'UPDATE t SET n = n + 10;';
  const { up, write, column } = await migrating(
    { 'shared/1_a.sql': sqlFile(guarded), 'shared/2_b.sql': sqlFile(update) },
    { tenants: {} },
  );
  expect(errors(await up())).toEqual([expect.stringMatching(/2_b.sql:2: .* table "t".*NO FORCE/s)]);
  write('shared/2_b.sql', sqlFile(`ALTER TABLE t NO FORCE ROW LEVEL SECURITY; ${update}`));
  expect(errors(await up())).toEqual([]);
  expect(await column('TABLE t ORDER BY n')).toEqual([11, 12]);
});
