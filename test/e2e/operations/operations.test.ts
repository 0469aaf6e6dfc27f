import { once } from 'node:events';
import net from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { freePort } from '../../../src/demo/scratch-postgres.js';
import { createDatabase } from '../../support/postgres.js';
import { openProxiedDatabase } from '../../support/proxied-database.js';
import { bind, execute, parse, query, sync } from '../../support/wire-client.js';

test('a reload reaches open connections and their prepared statements', async () => {
  const { connect, proxy } = await openProxiedDatabase();
  const client = await connect();
  await client.exchange(parse('s', 'TABLE units'), sync);
  expect(await proxy.reload({ tables: { units: 'hidden' }, timeouts: { statement: '7s' } })).toBe(true);
  expect(await client.exchange(bind('s'), execute(), sync)).toEqual(['ERROR 42501', 'ready I']);
  expect(await client.ask('SHOW statement_timeout')).toBe('7s');
});

test.each([
  ['removed', { florist: { tenant: 'florist' } }],
  ['bound to another tenant', { baker: { tenant: 'florist' }, florist: { tenant: 'florist' } }],
])('a login that is %s loses its access and its open transaction at once', async (_how, logins) => {
  const { connect, proxy } = await openProxiedDatabase();
  const [baker, florist] = [await connect(), await connect('florist')];
  await baker.ask('BEGIN; DELETE FROM goods');
  await proxy.reload({ logins });
  expect(await florist.ask('SELECT 1')).toBe('1');
  expect([await baker.ask('COMMIT'), await baker.ask('TABLE units')]).toEqual(['ERROR 42501', 'ERROR 42501']);
  await proxy.reload({});
  expect(await baker.ask('SELECT name FROM goods')).toBe('bread');
});

test.each([
  ['a mistake', { tables: { units: 'hidden' }, tenant_colum: 'x' }],
  [
    'an unreachable database',
    { tables: { units: 'hidden' }, databases: { more: { url: 'postgres://x@127.0.0.1:1/x' } } },
  ],
  ['a key that needs a restart', { tables: { units: 'hidden' }, schema_prefix: 'shop_' }],
])('a config with %s changes nothing, and is counted', async (_what, settings) => {
  const { connect, proxy } = await openProxiedDatabase();
  expect(await proxy.reload(settings)).toBe(false);
  expect(await (await connect()).ask('SELECT count(*) FROM units')).toBe('3');
  expect(await proxy.metrics()).toContain('partywall_config_reloads_total{result="failed"} 1');
});

test('a reload can add a database and a tenant on it', async () => {
  const { connect, proxy } = await openProxiedDatabase();
  const annex = await createDatabase("CREATE TABLE goods AS SELECT 3 AS tenant_id, 'nail' AS name");
  onTestFinished(annex.drop);
  await proxy.reload({ databases: { annex: { url: annex.url } }, tenants: { smith: { id: 3, database: 'annex' } } });
  expect(await (await connect('smith')).ask('SELECT name FROM goods')).toBe('nail');
});

test('draining closes idle clients, lets a transaction commit, and then ends', async () => {
  const { connect, proxy, database } = await openProxiedDatabase();
  const [busy, idle] = [await connect(), await connect()];
  await busy.ask('BEGIN; DELETE FROM goods');
  const drained = proxy.drain();
  expect(await idle.read()).toEqual(['FATAL 57P01', 'closed']);
  expect(await busy.exchange(query('COMMIT'))).toEqual(['COMMIT', 'ready I']);
  await drained;
  expect((await database.owner.query('TABLE goods')).rowCount).toBe(1);
});

test('draining rolls back what is still open at its deadline', async () => {
  const { connect, proxy, database } = await openProxiedDatabase({ timeouts: { shutdown: '50ms' } });
  const busy = await connect();
  await busy.ask('BEGIN; DELETE FROM goods');
  await proxy.drain();
  expect(await busy.read()).toEqual(['FATAL 57P01', 'closed']);
  expect((await database.owner.query('SELECT FROM goods FOR UPDATE')).rowCount).toBe(2);
});

test('a statement whose reply was lost is not sent again', async () => {
  const { connect, proxy, database } = await openProxiedDatabase();
  const url = new URL(database.url);
  const upstreamPort = Number(url.port);
  // Passes everything on, but hangs up in place of the reply to an insert.
  const relay = net.createServer((near) => {
    const far = net.connect(upstreamPort, '127.0.0.1');
    near
      .on('error', () => {})
      .on('close', () => far.destroy())
      .pipe(far);
    far
      .on('error', () => {})
      .on('data', (bytes) => (bytes.includes('INSERT 0 1') ? near.destroy() : near.write(bytes)));
  });
  await once(relay.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void relay.close());
  url.port = relay.address().port;
  await proxy.reload({ databases: { main: { url: url.href } } });
  expect(await (await connect()).ask("INSERT INTO goods (name) VALUES ('bun')")).toBe('FATAL 08006');
  expect(await (await connect()).ask("SELECT count(*) FROM goods WHERE name = 'bun'")).toBe('1');
});

test('of several hosts in a URL, one that is down is passed over', async () => {
  const { connect, proxy, database } = await openProxiedDatabase();
  const url = database.url.replace('@', `@127.0.0.1:${await freePort()},`);
  expect(await proxy.reload({ databases: { main: { url } } })).toBe(true);
  expect(await (await connect()).ask('SELECT name FROM goods')).toBe('bread');
});

test("a rule holds when it spells its table's name in another case", async () => {
  const client = await (await openProxiedDatabase({ tables: { Goods: 'hidden', Units: 'global' } })).connect();
  expect([await client.ask('TABLE goods'), await client.ask('SELECT count(*) FROM units')]).toEqual([
    'ERROR 42501',
    '3',
  ]);
});
