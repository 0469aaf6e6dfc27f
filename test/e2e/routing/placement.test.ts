import { randomBytes } from 'node:crypto';
import pg from 'pg';
import { expect, onTestFinished, test } from 'vitest';
import { withDatabase } from '../../../src/demo/scratch-postgres.js';
import { createDatabase } from '../../support/postgres.js';
import { startTestProxy } from '../../support/proxy.js';

/** A proxy with four database tenants and a row tenant on one server, and a schema tenant on another. */
async function openTown(main = {}) {
  const [first, second] = [
    await createDatabase("CREATE TABLE signs AS SELECT 1 AS tenant_id, 'row' AS text"),
    await createDatabase("CREATE SCHEMA tenant_far; CREATE TABLE tenant_far.signs AS SELECT 'far' AS text"),
  ];
  const names = Array.from({ length: 4 }, () => `t${randomBytes(4).toString('hex')}`);
  for (const name of names) {
    await first.owner.query(`CREATE DATABASE tenant_${name}`);
    const own = new pg.Client(withDatabase(first.url, `tenant_${name}`)).on('error', () => {});
    await own.connect();
    await own.query(`CREATE TABLE signs AS SELECT '${name}' AS text`);
    await own.end();
  }
  const proxy = await startTestProxy(first, {
    databases: { main: { url: first.url, pool_size: 2, ...main }, second: { url: second.url } },
    tenants: {
      ...Object.fromEntries(names.map((name) => [name, { isolation: 'database' }])),
      row: { id: 1 },
      far: { isolation: 'schema', database: 'second' },
      absent: { isolation: 'database' },
    },
    logins: { app: { tenants: 'all' } },
  });
  onTestFinished(async () => {
    await proxy.close();
    for (const name of names) await first.owner.query(`DROP DATABASE tenant_${name} WITH (FORCE)`);
    await Promise.all([first.drop(), second.drop()]);
  });
  const connections = async (application) => {
    const sql = 'SELECT count(*)::int FROM pg_stat_activity WHERE datname = ANY ($1) AND application_name LIKE $2';
    return (await first.owner.query(sql, [names.map((name) => `tenant_${name}`), application])).rows[0].count;
  };
  const client = await proxy.connect('app');
  const signOf = async (tenant) =>
    (await client.query(`/*partywall_tenant='${tenant}'*/ SELECT text FROM signs`)).rows[0].text;
  return { names, signOf, connections };
}

test('one client reaches tenants of every kind, on more databases than the pool has connections', async () => {
  const { names, signOf, connections } = await openTown();
  for (const name of [...names, 'row', 'far', ...names]) expect(await signOf(name)).toBe(name);
  await expect.poll(() => connections('partywall')).toBe(2);
  await expect.poll(() => connections('partywall catalog')).toBeLessThanOrEqual(2);
});

test("a tenant's database is let go when it is idle, and opened again when it is used", async () => {
  const { names, signOf, connections } = await openTown({ idle_timeout: '200ms' });
  expect(await signOf(names[0])).toBe(names[0]);
  await expect.poll(() => connections('partywall%'), { timeout: 10_000 }).toBe(0);
  expect(await signOf(names[0])).toBe(names[0]);
});

test('a tenant whose database is missing gets an error, and the others go on', async () => {
  const { signOf } = await openTown();
  await expect(signOf('absent')).rejects.toMatchObject({ code: '08006' });
  expect(await signOf('row')).toBe('row');
});
