import { X509Certificate } from 'node:crypto';
import { copyFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { createCertificate } from '../../support/certificates.js';
import { runOn, startOwnPostgres } from '../../support/own-postgres.js';
import { openProxiedDatabase } from '../../support/proxied-database.js';
import { startTestProxy } from '../../support/proxy.js';
import { bind, execute, parse, sync, WireClient } from '../../support/wire-client.js';

const FIXTURE = "CREATE TABLE goods (tenant_id int, name text); INSERT INTO goods VALUES (1, 'bread'), (2, 'rose')";

async function proxyAt(url) {
  const proxy = await startTestProxy({ name: 'shop', url }, { tenants: { baker: { id: 1 } } });
  onTestFinished(proxy.close);
  const readyz = async () => (await fetch(`http://127.0.0.1:${proxy.httpPort}/readyz`)).status;
  return { readyz, client: await WireClient.connect(proxy.port, 'baker') };
}

test('an idle client outlives a restart of Postgres, with its settings and statements', async () => {
  const { primary } = await startOwnPostgres(FIXTURE);
  const { client, readyz } = await proxyAt(primary.url);
  await client.ask("SET TimeZone = 'Asia/Tokyo'; SET statement_timeout = '7s'");
  await client.exchange(parse('s', 'SELECT name FROM goods'), sync);
  expect(await readyz()).toBe(200);

  await primary.stop();
  await expect.poll(readyz).toBe(503);
  await primary.start();
  await expect.poll(readyz).toBe(200);

  expect([await client.ask('SHOW TimeZone'), await client.ask('SHOW statement_timeout')]).toEqual(['Asia/Tokyo', '7s']);
  expect(await client.exchange(bind('s'), execute(), sync)).toEqual([
    'bindComplete',
    'row bread',
    'SELECT 1',
    'ready I',
  ]);
});

test('a URL that lists the standby first reaches the primary, and follows a promotion', async () => {
  const { primary, addStandby } = await startOwnPostgres(FIXTURE);
  const standby = await addStandby();
  const { client, readyz } = await proxyAt(primary.url.replace('@', `@127.0.0.1:${standby.port},`));
  const add = (name) => client.ask(`INSERT INTO goods (name) VALUES ('${name}') RETURNING name`);
  const stock = 'SELECT name FROM goods WHERE tenant_id = 1 ORDER BY name';
  expect(await add('bun')).toBe('bun');
  await expect.poll(() => runOn(standby.url, stock)).toContainEqual({ name: 'bun' });

  await primary.stop();
  await expect.poll(readyz).toBe(503);
  await standby.promote();
  await expect.poll(readyz).toBe(200);

  expect(await add('cake')).toBe('cake');
  expect(await runOn(standby.url, stock)).toEqual([{ name: 'bread' }, { name: 'bun' }, { name: 'cake' }]);
});

test('a reload gives new connections a renewed certificate, and leaves open ones alone', async () => {
  const [first, renewed] = [await createCertificate(), await createCertificate()];
  for (const { remove } of [first, renewed]) onTestFinished(remove);
  const { proxy } = await openProxiedDatabase({ tls: first.files });
  const trusting = ({ cert }) => proxy.connect('baker', { ssl: { ca: cert, servername: 'localhost' } });
  const shownTo = (client) => client.connection.stream.getPeerCertificate().fingerprint256;
  const early = await trusting(first);

  copyFileSync(renewed.files.cert, first.files.cert);
  expect(await proxy.reload({}), 'a certificate without its key').toBe(false);
  expect(shownTo(await trusting(first))).toBe(shownTo(early));

  copyFileSync(renewed.files.key, first.files.key);
  expect(await proxy.reload({})).toBe(true);
  expect(shownTo(await trusting(renewed))).toBe(new X509Certificate(renewed.cert).fingerprint256);
  expect((await early.query('SELECT name FROM goods')).rows).toEqual([{ name: 'bread' }]);
});
