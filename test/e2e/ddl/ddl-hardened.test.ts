import { expect, test } from 'vitest';
import { useDdlTenants } from '../../support/ddl-tenants.js';

const { run, connect, expectFailure } = useDdlTenants({ hardened: true });

test('the tenant can use what its DDL makes, and DDL reads only its own rows', async () => {
  const sql = `CREATE TABLE jobs (id serial, item text DEFAULT last_item()); INSERT INTO jobs DEFAULT VALUES;
    CREATE TABLE bought AS SELECT item FROM orders; CREATE VIEW both_lists AS SELECT item FROM jobs UNION ALL TABLE bought;
    LOCK jobs; TABLE both_lists`;
  expect(await run(sql)).toEqual([['shelf'], ['shelf']]);
  await run('DROP TABLE jobs CASCADE');
});

test('an index can be built concurrently, and the next statement is the tenant role again', async () => {
  const client = await connect();
  await client.query('CREATE INDEX CONCURRENTLY ON tools (note)');
  expect((await client.query('SELECT last_item()')).rows).toEqual([{ last_item: 'shelf' }]);
});

test.each([
  'CREATE TABLE t AS SELECT last_item()',
  'CREATE MATERIALIZED VIEW v AS SELECT last_item()',
  'ALTER TABLE tools ADD x text DEFAULT last_item()',
])('a trusted function does not run as the upstream role: %s', (text) => expectFailure(text, '42501'));

test('a database tenant builds anywhere in its database, which needs no hardening', async () => {
  const built = `CREATE SCHEMA shop; CREATE TABLE shop.sales (id serial, tenant_id int); CREATE TABLE notes (note text);
    INSERT INTO shop.sales (tenant_id) VALUES (5); CREATE VIEW totals AS SELECT sum(tenant_id) FROM shop.sales; TABLE totals`;
  expect(await run(built, 'owner')).toEqual([['5']]);
  const measured = `SELECT setval('shop.sales_id_seq', 9), pg_table_size('shop.sales') > 0,
    pg_database_size(current_database()) > 0, pg_database_size('postgres'), pg_table_size('pg_database'),
    (SELECT count(*) FROM pg_database), (TABLE totals)`;
  expect(await run(measured, 'owner')).toEqual([['9', true, true, null, null, '1', '5']]);
  await run('DROP SCHEMA shop CASCADE', 'owner');
  await expectFailure('TABLE totals', '42P01', 'owner');
});
