import { beforeAll, describe, expect, test } from 'vitest';
import { announce, openDriverProxy } from './driver-proxy.js';

const BANK = `
  CREATE TABLE pgbench_branches AS SELECT tenant_id, 1 AS bid, 0 AS bbalance FROM generate_series(1, 2) tenant_id;
  CREATE TABLE pgbench_tellers AS
    SELECT tenant_id, tid, 0 AS tbalance FROM generate_series(1, 2) tenant_id, generate_series(1, 10) tid;
  CREATE TABLE pgbench_accounts AS
    SELECT tenant_id, aid, 0 AS abalance FROM generate_series(1, 2) tenant_id, generate_series(1, 100) aid;
  CREATE TABLE pgbench_history (tenant_id int, tid int, bid int, aid int, delta int, mtime timestamp);`;

const ROW_TENANTS = ['baker', 'florist'];

beforeAll(() => announce('pgbench', ['pgbench', '--version'], 'postgresql'));

describe.each(['simple', 'extended', 'prepared'])('pgbench in %s mode', (mode) => {
  // A thread for each client, as pgbench blocks on Parse even while another of its clients holds the connection.
  const pgbench = (...args) => ['pgbench', `--protocol=${mode}`, '--client=3', '--transactions=10', ...args];

  test("its built-in script finds each tenant's own scale and keeps each one's books", async () => {
    const driverProxy = await openDriverProxy(BANK);
    for (const output of await Promise.all(ROW_TENANTS.map((tenant) => driverProxy.run(tenant, pgbench())))) {
      expect(output).toContain('scaling factor: 1\n');
      expect(output).toContain('processed: 30/30');
    }
    const books = await driverProxy.stored(`SELECT count(*) || ' ' || (sum(delta) - min(bbalance))
      FROM pgbench_history JOIN pgbench_branches USING (tenant_id) GROUP BY tenant_id`);
    expect(books).toEqual(['30 0', '30 0']);
  });

  test('a script joins, inserts and rolls back to a savepoint for two tenants', async () => {
    const driverProxy = await openDriverProxy();
    const script = pgbench('--no-vacuum', '--file=work.pgbench');
    await Promise.all(ROW_TENANTS.map((tenant) => driverProxy.run(tenant, script)));
    const kept = await driverProxy.stored("SELECT count(*)::int FROM customers WHERE name = 'kept' GROUP BY tenant_id");
    expect(kept).toEqual([30, 30]);
  });

  test('one login chooses a tenant for each transaction', async () => {
    const driverProxy = await openDriverProxy();
    expect(await driverProxy.run('app', pgbench('--no-vacuum', '--file=choose.pgbench'))).toContain('processed: 30/30');
  });
});
