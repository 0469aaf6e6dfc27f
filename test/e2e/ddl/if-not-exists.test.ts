import { expect, test } from 'vitest';
import { useProxiedDatabase } from '../../support/proxied-database.js';
import { bind, execute, parse, query, sync } from '../../support/wire-client.js';

const proxied = useProxiedDatabase({
  sql: `CREATE EXTENSION citext; CREATE SCHEMA jobs; CREATE TABLE jobs.queue (tenant_id int);
    CREATE TABLE secrets (id int PRIMARY KEY); CREATE MATERIALIZED VIEW totals AS SELECT 1 AS n;
    CREATE TYPE jobs.state AS ENUM ('new')`,
  tables: { secrets: 'hidden' },
  shared_schemas: ['public', 'jobs'],
  hide_tenant_column: true,
});

test.each([
  'CREATE EXTENSION IF NOT EXISTS citext WITH SCHEMA public',
  'CREATE SCHEMA IF NOT EXISTS jobs',
  'CREATE TABLE IF NOT EXISTS goods (other text)',
  'CREATE TABLE IF NOT EXISTS jobs.queue AS SELECT 1',
  'CREATE MATERIALIZED VIEW IF NOT EXISTS totals AS SELECT 2',
  'CREATE SEQUENCE IF NOT EXISTS goods_id_seq',
  'CREATE UNIQUE INDEX IF NOT EXISTS goods_pkey ON goods (id)',
  'ALTER TABLE goods ADD IF NOT EXISTS name text, ADD COLUMN IF NOT EXISTS id int',
  "ALTER TYPE jobs.state ADD VALUE IF NOT EXISTS 'new'",
])('answers as Postgres does: %s', async (sql) => {
  const talk = async (client) => [
    await client.exchange(query(`BEGIN; ${sql}; COMMIT`)),
    await client.exchange(parse('', sql), bind(''), execute(), sync),
    await client.exchange(query('SET client_min_messages = warning')),
    await client.exchange(query(sql)),
  ];
  expect(await talk(await proxied.connect())).toEqual(await talk(await proxied.direct()));
});

test.each([
  'CREATE EXTENSION IF NOT EXISTS hstore',
  'CREATE SCHEMA IF NOT EXISTS tenant_tailor',
  'CREATE TABLE IF NOT EXISTS tenant_tailor.goods ()',
  'CREATE TABLE IF NOT EXISTS secrets ()',
  'CREATE TABLE IF NOT EXISTS queue ()',
  'CREATE INDEX IF NOT EXISTS secrets_pkey ON goods (id)',
  'ALTER TABLE goods ADD IF NOT EXISTS tenant_id int',
  'ALTER TABLE goods ADD IF NOT EXISTS name text, ADD IF NOT EXISTS price int',
  'ALTER TABLE goods ADD IF NOT EXISTS name text, DROP id',
  "ALTER TYPE jobs.state ADD VALUE IF NOT EXISTS 'done'",
  "ALTER TYPE jobs.state ADD VALUE 'new'",
])('refuses what is missing or out of sight: %s', async (sql) => {
  expect(await (await proxied.connect()).ask(sql)).toBe('ERROR 42501');
});

test.each([
  ['CREATE TABLE IF NOT EXISTS fresh ()', 'DROP TABLE fresh'],
  ['CREATE INDEX IF NOT EXISTS by_name ON goods (name)', 'DROP INDEX by_name'],
  ['ALTER TABLE goods ADD IF NOT EXISTS price int', 'ALTER TABLE goods DROP price'],
])('sees at once that it has come or gone: %s', async (create, drop) => {
  const [client, { owner }] = [await proxied.connect(), proxied.database];
  await owner.query(create);
  expect(await client.ask(create)).toBeUndefined();
  await owner.query(drop);
  expect(await client.ask(create)).toBe('ERROR 42501');
});
