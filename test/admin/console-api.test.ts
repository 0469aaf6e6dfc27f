import { expect, test } from 'vitest';
import { overviewOf } from '../../src/admin/console/overview.js';
import { sampleOf } from '../../src/admin/console/sampler.js';
import { createMetrics } from '../../src/telemetry/prometheus.js';
import { openProxiedDatabase } from '../support/proxied-database.js';

async function openConsole(settings = { admin_token: 'key' }) {
  const proxied = await openProxiedDatabase(settings);
  const call = (path, body?, token = 'key') =>
    fetch(`http://127.0.0.1:${proxied.proxy.httpPort}/console${path}`, {
      headers: { authorization: `Bearer ${token}` },
      ...(body && { method: 'POST', body: JSON.stringify(body) }),
    });
  return { ...proxied, call };
}

test('without admin_token there is no console', async () => {
  const { call } = await openConsole({});
  for (const path of ['', '/main.js', '/api/overview']) expect((await call(path)).status).toBe(404);
});

test('every data route wants the token', async () => {
  const { call } = await openConsole();
  for (const [path, body] of [['overview'], ['logins'], ['doctor', {}], ['explain', { sql: 'SELECT 1' }]]) {
    expect((await call(`/api/${path}`, body, 'wrong')).status).toBe(401);
    expect((await call(`/api/${path}`, body)).status).toBe(200);
  }
});

test('the playground names what is wrong with a question, runs nothing, and outlives a monstrous text', async () => {
  const { call, database } = await openConsole();
  const ask = async (question) => (await call('/api/explain', { login: 'baker', sql: 'SELECT 1', ...question })).json();
  for (const [question, message] of [
    [{ login: '__proto__' }, 'there is no login "__proto__"'],
    [{ sql: ' ' }, 'no SQL was given'],
    [{ sql: 'x'.repeat(100_000) }, 'the body is larger than 65536 bytes'],
  ])
    expect((await ask(question)).error.message).toBe(message);
  expect(await ask({ sql: `SELECT 1${'+1'.repeat(30_000)}` })).toMatchObject([{ refusal: { code: '54000' } }]);
  expect((await ask({ sql: 'DELETE FROM goods' }))[0].sent.join()).toContain('tenant_id');
  expect((await database.owner.query('SELECT FROM goods')).rowCount).toBe(2);
});

test('rates come from the growth between two samples, and a fall is no negative rate', async () => {
  const metrics = createMetrics(5);
  metrics.tenant('a').statement(9);
  const first = sampleOf(await metrics.snapshot(), 1000);
  for (const seconds of [0.25, 0.75]) metrics.tenant('a').statement(seconds);
  metrics.tenant('a').refusal('table');
  const second = sampleOf(await metrics.snapshot(), 5000, first);
  expect(first.total.rates).toBeNull();
  expect(second.tenants.get('a').rates).toEqual({ load: 0.5, latency: 500, refusals: 0.25 });
  expect(sampleOf([], 6000, second).total.rates).toEqual({ load: 0, latency: null, refusals: 0 });
});

test('of 100,000 tenants the busiest lead, and a search finds any', async () => {
  const tenants = Array.from({ length: 100_000 }, (_, index) => ({ name: `t${99_999 - index}` }));
  const metrics = createMetrics(5);
  for (const name of ['t8', 't77', 't77']) metrics.tenant(name).statement(1);
  const sample = sampleOf(await metrics.snapshot(), 0);
  const find = (search) => overviewOf({ tenants: () => tenants }, { databases: new Map() }, sample, search);
  const all = await find('');
  expect([all.matching, all.tenants.length]).toEqual([100_000, 50]);
  expect(all.tenants.slice(0, 2)).toMatchObject([{ name: 't77' }, { name: 't8' }]);
  expect((await find('t7')).tenants[0]).toMatchObject({ name: 't7', usage: null });
});
