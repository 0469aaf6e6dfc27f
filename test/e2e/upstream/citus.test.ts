import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { withDatabase } from '../../../src/demo/scratch-postgres.js';
import { hasCitus, startCitus } from '../../support/citus.js';
import { runCli, scratchFolder, writeConfig } from '../../support/cli.js';
import { copyIn } from '../../support/copying.js';
import { runOn } from '../../support/own-postgres.js';
import { startTestProxy } from '../../support/proxy.js';

const SCHEMA = [
  'CREATE TABLE units (unit text PRIMARY KEY)',
  'CREATE TABLE cakes (tenant_id int NOT NULL, id serial, name text, PRIMARY KEY (tenant_id, id))',
  'CREATE TABLE sales (tenant_id int NOT NULL, cake_id int, note text, FOREIGN KEY (tenant_id, cake_id) REFERENCES cakes)',
  'CREATE TABLE visits (id int, tenant_id int NOT NULL)',
  "SELECT create_reference_table('units')",
  "SELECT create_distributed_table('cakes', 'tenant_id'), create_distributed_table('sales', 'tenant_id')",
  "INSERT INTO units VALUES ('g')",
  "INSERT INTO cakes VALUES (1, 100, 'bun'), (2, 100, 'FOREIGN')",
  "INSERT INTO sales VALUES (1, 100, '1'), (2, 100, 'FOREIGN')",
  "CREATE FUNCTION all_cakes() RETURNS text LANGUAGE plpgsql AS $$ BEGIN RETURN (SELECT string_agg(name, ',') FROM cakes); END $$",
];

const SETTINGS = {
  tables: { units: 'global' },
  functions: { trusted: ['all_cakes'] },
  roles: { clerk: { cakes: { allow: ['select', 'insert', 'update'], where: 'id < 200' } } },
  tenants: { baker: { id: 1 }, florist: { id: 2 } },
  logins: {
    baker: { password: 'pw', tenant: 'baker' },
    florist: { password: 'pw', tenant: 'florist' },
    clerk: { password: 'pw', tenant: 'baker', role: 'clerk' },
  },
};

const UPSERT = "INSERT INTO cakes (id, name) VALUES (100, 'new') ON CONFLICT (id) DO UPDATE SET";
const MERGE = 'MERGE INTO sales s USING cakes c ON c.id = s.cake_id WHEN MATCHED THEN UPDATE SET';
const FOREIGN_ROW = { code: '42501', message: 'the new row would not belong to this tenant' };

const isThere = await hasCitus();
if (!isThere) console.warn('The tests of Citus are skipped: the Postgres in PG_BIN does not have it.');

describe.skipIf(!isThere)('on a Citus cluster', () => {
  let cluster;
  beforeAll(async () => {
    cluster = await startCitus(SCHEMA);
    return cluster.stop;
  });

  const cli = (...args) =>
    runCli([...args, '-c', writeConfig({ ...SETTINGS, databases: { main: { url: cluster.url } } })]);
  const succeeds = async (...args) => expect(await cli(...args)).toMatchObject({ status: 0 });

  describe.each([false, true])('with hardened: %s', (hardened) => {
    let proxy;
    beforeAll(async () => {
      proxy = await startTestProxy(cluster, { ...SETTINGS, hardened, pool_size: 1 });
    });
    afterAll(() => proxy.close());

    async function inTransaction(login = 'baker') {
      const client = await proxy.connect(login);
      await client.query('BEGIN');
      onTestFinished(() => client.query('ROLLBACK'));
      return client;
    }

    test.runIf(hardened)("harden holds a function to the tenant's rows on the workers", async () => {
      await succeeds('harden');
      const [baker, florist] = [await proxy.connect('baker'), await proxy.connect('florist')];
      expect((await baker.query('SELECT all_cakes()')).rows).toEqual([{ all_cakes: 'bun' }]);
      expect((await florist.query('SELECT name FROM cakes WHERE id = $1', [100])).rows).toEqual([{ name: 'FOREIGN' }]);
      expect((await baker.query('SELECT name, unit FROM cakes, units')).rows).toEqual([{ name: 'bun', unit: 'g' }]);
      expect((await cli('harden')).stdout).toContain('nothing to change');
    });

    // Citus refuses MERGE under a policy that reads a setting.
    test.each(['UPDATE cakes SET', UPSERT, ...(hardened ? [] : [MERGE])])('%s takes only the own id', async (start) => {
      const client = await inTransaction();
      for (const [value, ...values] of [['1'], ['NULL'], ['$1', 1], ['$1::int', null]])
        expect((await client.query(`${start} tenant_id = ${value}`, values)).rowCount).toBe(1);
      await expect(client.query(`${start} tenant_id = $1`, [2])).rejects.toMatchObject(FOREIGN_ROW);
    });

    test('an upsert takes the id from excluded, and an INSERT computes it or selects its rows', async () => {
      const client = await inTransaction();
      const { rows } = await client.query(
        `${UPSERT} (tenant_id, name) = (excluded.tenant_id, excluded.name) RETURNING *`,
      );
      expect(rows).toEqual([{ tenant_id: 1, id: 100, name: 'new' }]);
      expect(await client.query('INSERT INTO cakes (id) SELECT generate_series(7, 8)')).toMatchObject({
        rowCount: 2,
        rows: [],
      });
      expect((await client.query('INSERT INTO cakes (tenant_id) VALUES (2 - 1)')).rowCount).toBe(1);
      await expect(client.query('INSERT INTO cakes (tenant_id) VALUES (1 + 1)')).rejects.toMatchObject(FOREIGN_ROW);
    });

    test("COPY fills the id in, and refuses another's", async () => {
      const client = await inTransaction();
      expect(await copyIn(client, "COPY cakes (name) FROM STDIN WHERE name <> 'pie'", 'tart\npie\n')).toBe(1);
      expect((await client.query("SELECT tenant_id FROM cakes WHERE name = 'tart'")).rows).toEqual([{ tenant_id: 1 }]);
      await expect(copyIn(client, 'COPY cakes (tenant_id) FROM STDIN', '1\n2\n')).rejects.toMatchObject(FOREIGN_ROW);
    });

    test("a role's condition is checked on new rows, which keep their columns' names", async () => {
      const client = await inTransaction('clerk');
      const returned = async (sql) => (await client.query(sql)).rows;
      expect(await returned('INSERT INTO cakes (id) VALUES (150) RETURNING id')).toEqual([{ id: 150 }]);
      expect(await returned('INSERT INTO cakes (id) VALUES (151) RETURNING id AS n')).toEqual([{ n: 151 }]);
      expect(await returned('UPDATE cakes SET id = 152 WHERE id = 151 RETURNING *')).toEqual([
        { tenant_id: 1, id: 152, name: null },
      ]);
      await expect(client.query('INSERT INTO cakes (id) VALUES (200)')).rejects.toMatchObject(FOREIGN_ROW);
    });

    test('a join goes to one shard', async () => {
      const client = await inTransaction();
      const { rows } = await client.query('EXPLAIN SELECT * FROM cakes c LEFT JOIN sales s ON s.cake_id = c.id');
      expect(JSON.stringify(rows)).toContain('Task Count: 1"');
    });

    test.each([
      'TABLE pg_dist_authinfo',
      'TABLE citus_tables',
      'TABLE citus_stat_activity',
      "SELECT run_command_on_workers('SELECT 1')",
      'SET citus.propagate_set_commands = local',
      "SET application_name = 'citus_internal gpid=1'",
    ])('%s is refused', async (sql) => {
      await expect((await inTransaction()).query(sql)).rejects.toMatchObject({ code: '42501' });
    });

    test("a client cannot pass for one of Citus's own connections", async () => {
      const name = 'citus_run_command gpid=1';
      await expect(proxy.connect('baker', { application_name: name })).rejects.toMatchObject({ code: '42501' });
      const client = await proxy.connect('baker');
      const set = (value) => client.query(`SELECT set_config('application_name', ${value}, true)`, [name]);
      await expect(set('$1')).rejects.toMatchObject({ code: '42501' });
      await expect(set('lower($1)')).rejects.toMatchObject({ code: '0A000' });
    });

    test.runIf(hardened)('a table that is distributed after harden stops all code until the next', async () => {
      const client = await proxy.connect('baker');
      const outcome = () => client.query('SELECT all_cakes()').then(() => 'runs', String);
      await runOn(cluster.url, "SELECT create_distributed_table('visits', 'id', colocate_with => 'none')");
      await expect.poll(outcome).toContain('not hardened');
      await succeeds('harden');
      expect(await outcome()).toBe('runs');
    });
  });

  test('harden is undone', async () => {
    await succeeds('harden', '--undo');
    expect(await runOn(cluster.url, 'SELECT polname FROM pg_policy')).toEqual([]);
  });

  test('doctor names the table that is distributed by another column', async () => {
    const { stdout } = await cli('doctor');
    expect(stdout).toContain('undistributed-table (1)');
    expect(stdout).toContain(`SELECT create_distributed_table('"public"."visits"', 'tenant_id');`);
  });

  test('a tenant is exported, imported, copied and dropped', async () => {
    const file = join(scratchFolder(), 'baker');
    const owners = async () =>
      (await runOn(cluster.url, "SELECT tenant_id FROM sales WHERE note = '1' ORDER BY 1")).map(Object.values);
    await succeeds('tenant', 'export', 'baker', '--file', file);
    await succeeds('tenant', 'import', 'second', '--file', file, '--id', '3');
    await succeeds('tenant', 'create', 'third', '--from', 'baker', '--id', '4');
    expect(await owners()).toEqual([[1], [3], [4]]);
    await succeeds('tenant', 'drop', 'second', '--yes');
    expect(await owners()).toEqual([[1], [4]]);
  });

  test('a move out is refused before it starts', async () => {
    await runOn(cluster.url, 'CREATE DATABASE plain');
    const databases = { main: { url: cluster.url }, plain: { url: withDatabase(cluster.url, 'plain') } };
    const config = writeConfig({ ...SETTINGS, databases });
    const { stderr } = await runCli(['tenant', 'move', 'third', '--database', 'plain', '--dry-run', '-c', config]);
    expect(stderr).toContain('Citus allows no trigger');
  });

  test('a local table is adopted, and the rest hardened with it', async () => {
    await runOn(cluster.url, 'CREATE TABLE notes AS SELECT 5 AS id');
    expect(await cli('adopt', '--tenant', 'baker')).toMatchObject({
      status: 0,
      stderr: expect.stringContaining('to log in'),
    });
    expect(await runOn(cluster.url, 'TABLE notes')).toEqual([{ id: 5, tenant_id: 1 }]);
  });
});
