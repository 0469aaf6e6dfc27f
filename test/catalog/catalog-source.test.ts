import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { describe, expect, inject, onTestFinished, test } from 'vitest';
import { CatalogServer } from '../../src/catalog/catalog-server.js';
import { CatalogSource } from '../../src/catalog/catalog-source.js';
import { readCatalog } from '../../src/catalog/read-catalog.js';
import { createLogger } from '../../src/telemetry/log.js';
import { createDatabase } from '../support/postgres.js';

const options = { schemaPrefix: 'tenant_', log: createLogger('silent') };
const eventually = (read) => expect.poll(read, { timeout: 10_000 });

async function connect(url) {
  const client = new pg.Client(url).on('error', () => {});
  await client.connect();
  onTestFinished(() => client.end());
  return client;
}

async function watch() {
  const database = await createDatabase(`
    CREATE TABLE pets (id int, name text);
    CREATE TABLE cats (id int, name text);
    CREATE SCHEMA tenant_a CREATE TABLE bills (id int) CREATE VIEW mine AS SELECT name FROM public.pets`);
  const source = await CatalogSource.open(new CatalogServer(database.url), options);
  onTestFinished(async () => {
    await source.close();
    await database.drop();
  });
  const relation = (name) => source.current.schemas.get('public').relations.get(name);
  return { database, source, relation, run: (sql) => database.owner.query(sql) };
}

describe('the shared picture', () => {
  test('shows a new table without being asked to look', async () => {
    const { run, relation } = await watch();
    await run('CREATE TABLE dogs ()');
    await eventually(() => relation('dogs')).toBeDefined();
  });

  test('follows each kind of DDL', async () => {
    const { database, source } = await watch();
    const superuser = await connect(database.superuserUrl);
    for (const change of [
      'ALTER TABLE pets RENAME name TO label',
      'ALTER TABLE cats RENAME name TO label',
      'ALTER TABLE cats INHERIT pets',
      'ALTER TABLE pets ADD PRIMARY KEY (id)',
      'ALTER TABLE cats ADD CONSTRAINT pet FOREIGN KEY (id) REFERENCES pets',
      'ALTER TABLE cats DROP CONSTRAINT pet',
      `CREATE TYPE mood AS ENUM ('calm'); CREATE VIEW v AS SELECT 'calm'::mood`,
      `ALTER TYPE mood RENAME VALUE 'calm' TO 'still'`,
      `CREATE OR REPLACE VIEW v AS SELECT 'still'::mood WHERE false`,
      'CREATE FUNCTION f(int8) RETURNS bool RETURN true',
      'ALTER FUNCTION f IMMUTABLE',
      'CREATE OPERATOR ?? (RIGHTARG = int8, FUNCTION = f)',
      'CREATE CAST (int8 AS bool) WITH FUNCTION f',
      'CREATE DOMAIN d AS int8; CREATE TYPE pair AS (a int)',
      'ALTER DOMAIN d ADD CHECK (f(VALUE))',
      'ALTER TYPE pair ALTER ATTRIBUTE a TYPE text',
      'ALTER EXTENSION plpgsql ADD FUNCTION f',
      'ALTER EXTENSION plpgsql ADD TABLE cats',
      'CREATE FUNCTION pg_catalog.lower(int) RETURNS int RETURN 1',
      'CREATE OPERATOR pg_catalog.?? (RIGHTARG = int, FUNCTION = lower)',
      'CREATE SCHEMA other',
      'ALTER TABLE pets SET SCHEMA other',
      'ALTER SCHEMA other RENAME TO tenant_b',
      'ALTER SCHEMA tenant_b RENAME TO tenant_c',
      'DROP VIEW v',
    ]) {
      const before = source.current;
      await superuser.query(change);
      await source.refresh();
      expect(source.current === before, change).toBe(false);
    }
    expect(source.current).toEqual(await readCatalog(superuser, 'tenant_'));
  });

  test('stays the same object through work that changes nothing in it', async () => {
    const { run, source } = await watch();
    const before = source.current;
    for (const work of [
      `INSERT INTO pets VALUES (1, 'Rex')`,
      'VACUUM ANALYZE pets',
      'TRUNCATE pets',
      'CREATE STATISTICS sizes ON (id + 1) FROM pets',
      'CREATE TEMPORARY TABLE scratch (a text)',
      'CREATE SCHEMA tenant_b CREATE TABLE bills (id serial)',
      'ALTER TABLE tenant_a.bills ADD total int',
    ]) {
      await run(work);
      await source.refresh();
      expect(source.current === before, work).toBe(true);
    }
  });

  test('sees DDL that commits after a later transaction has', async () => {
    const { database, run, source, relation } = await watch();
    const slow = await connect(database.url);
    await slow.query('BEGIN; CREATE TABLE dogs ()');
    await run('INSERT INTO pets VALUES (1)');
    await source.refresh();
    expect(relation('dogs')).toBeUndefined();
    await slow.query('COMMIT');
    await source.refresh();
    expect(relation('dogs')).toBeDefined();
  });

  test('goes on without a view whose table is locked, and reads it later', async () => {
    const { database, run, source, relation } = await watch();
    const migration = await connect(database.url);
    await run('CREATE VIEW held AS TABLE pets; CREATE VIEW free AS TABLE cats');
    await migration.query('BEGIN; LOCK pets');
    await run('CREATE TABLE dogs ()');
    await source.refresh();
    expect(relation('dogs')).toBeDefined();
    expect(relation('free').definition).toContain('public.cats');
    expect(relation('held').definition).toBeUndefined();
    await migration.query('ROLLBACK');
    await eventually(() => relation('held').definition).toContain('public.pets');
  });
});

describe("a tenant's schema", () => {
  test('is loaded on demand, and stays the same object until it changes', async () => {
    const { run, source } = await watch();
    expect(source.schema('tenant_a')).toBeUndefined();
    const first = await source.loadSchema('tenant_a');
    await run('TRUNCATE tenant_a.bills; CREATE TABLE dogs ()');
    await source.refresh('tenant_a');
    expect(source.schema('tenant_a')).toBe(first);

    await run('DROP TABLE tenant_a.bills');
    await eventually(() => source.schema('tenant_a')?.relations.has('bills')).toBe(false);
  });

  test('is empty until it appears', async () => {
    const { run, source } = await watch();
    expect((await source.loadSchema('tenant_b')).relations.size).toBe(0);
    await run('CREATE SCHEMA tenant_b CREATE TABLE bills ()');
    await source.refresh('tenant_b');
    expect([...source.schema('tenant_b').relations.keys()]).toEqual(['bills']);
  });

  test('is not given out once it may be a second behind', async () => {
    const { run, source } = await watch();
    await source.loadSchema('tenant_a');
    await run('DROP SCHEMA tenant_a CASCADE');
    await sleep(2_050);
    expect(source.schema('tenant_a')).toBeUndefined();
    expect((await source.loadSchema('tenant_a')).relations.size).toBe(0);
  });

  test('follows a change to a shared table that its views name', async () => {
    const { run, source } = await watch();
    await source.loadSchema('tenant_a');
    await run('ALTER TABLE pets RENAME TO animals');
    await source.refresh('tenant_a');
    expect(source.schema('tenant_a').relations.get('mine').definition).toContain('public.animals');
  });
});

describe('when the database is away', () => {
  test('the last picture stands until it is back', async () => {
    const { database, run, source, relation } = await watch();
    const [catalog, schema] = [source.current, await source.loadSchema('tenant_a')];
    const superuser = await connect(inject('postgres').superuserUrl);
    await superuser.query(`ALTER DATABASE ${database.name} ALLOW_CONNECTIONS false`);
    await run(`SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity
               WHERE datname = current_database() AND application_name = 'partywall catalog'`);
    await run('CREATE TABLE dogs ()');

    await source.refresh('tenant_a');
    expect(source.current).toBe(catalog);
    expect(await source.loadSchema('tenant_a')).toBe(schema);
    await expect(source.loadSchema('tenant_b')).rejects.toThrow('not currently accepting connections');

    await superuser.query(`ALTER DATABASE ${database.name} ALLOW_CONNECTIONS true`);
    await eventually(() => relation('dogs')).toBeDefined();
  });

  test('opening fails with one line that holds no password', async () => {
    const url = new URL(inject('postgres').ownerUrl);
    url.password = 'hunter2';
    const { message } = await CatalogSource.open(new CatalogServer(url.href), options).catch((error) => error);
    expect(message).toMatch(/^cannot connect to the database at .*: password authentication failed for user "owner"$/);
    expect(message).not.toContain('hunter2');
  });
});
