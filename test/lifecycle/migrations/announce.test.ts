import { expect, onTestFinished, test } from 'vitest';
import { openConnection } from '../../../src/catalog/direct-connection.js';
import { announceCatalog } from '../../../src/lifecycle/migrations/announce.js';
import { LOCKS } from '../../../src/tenants/registry-format.js';
import { registryUrl } from '../../../src/tenants/tenant-record.js';
import { migrating, sqlFile } from '../../support/migrating.js';
import { startTestProxy } from '../../support/proxy.js';

const viewOf = (n) => `CREATE OR REPLACE VIEW answer AS SELECT ${n} AS n`;

test('every proxy knows a migration once it has returned', async () => {
  const tenants = { ash: { isolation: 'schema' } };
  const { config, write, up, down } = await migrating({}, { tenants });
  const url = registryUrl(config);
  const database = { url, name: new URL(url).pathname.slice(1) };
  const proxies = await Promise.all([1, 2].map(() => startTestProxy(database, { tenants })));
  onTestFinished(() => Promise.all(proxies.map((proxy) => proxy.close())));
  const clients = await Promise.all(proxies.map((proxy) => proxy.connect('ash')));
  const answers = () => Promise.all(clients.map(async (client) => (await client.query('TABLE answer')).rows[0].n));
  const onWarning = expect.unreachable;

  for (const n of [1, 2, 3]) {
    write(`tenant/2026010100000${n}_view.sql`, sqlFile(viewOf(n), viewOf(n - 1)));
    await up({ onWarning });
    expect(await answers()).toEqual([n, n]);
  }
  await down({ onWarning });
  expect(await answers()).toEqual([2, 2]);
});

test('a proxy that does not answer is waited for only so long', async () => {
  const { config } = await migrating();
  expect(await announceCatalog(config)).toBeUndefined();
  const silent = await openConnection(registryUrl(config));
  await silent.query(`SELECT pg_advisory_lock_shared(${LOCKS.proxy}, 0)`);
  expect(await announceCatalog(config, 100)).toContain('1 proxy process has not confirmed the new catalog');
  await silent.end();
});
