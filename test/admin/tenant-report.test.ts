import { expect, test } from 'vitest';
import { RecentRefusals } from '../../src/telemetry/recent-refusals.js';
import { openProxiedDatabase } from '../support/proxied-database.js';
import { serveWithWorkers } from '../support/serve-with-workers.js';

const PATIENCE = { timeout: 20_000 };

const reader = (port) => async (path) =>
  (await fetch(`http://127.0.0.1:${port}/console/api/${path}`, { headers: { authorization: 'Bearer key' } })).json();

test("a tenant's report has its own facts and statements, and no value or secret", async () => {
  const { proxy } = await openProxiedDatabase({
    admin_token: 'key',
    tenants: { baker: { id: 1, limits: { connections: 7 } }, florist: { id: 2 } },
    logins: { baker: { tenant: 'baker', password: 'hush' }, florist: { tenant: 'florist' }, app: { tenants: 'all' } },
  });
  const read = reader(proxy.httpPort);
  const client = await proxy.connect('baker', { password: 'hush' });
  for (const name of ['hush 1', 'hush 2']) await client.query(`SELECT id FROM goods WHERE name = '${name}' -- hush`);
  await client.query('SELECT id FROM goods WHERE name = $1', ['hush']);
  await client.query("SET application_name = hush; SELECT 'hush'");
  await client.query('SELECT pg_sleep(0.3)');
  await client.query(`SELECT '${'hush'.repeat(20_000)}'`);

  const counts = async () =>
    (await read('tenant?name=baker')).costs.statements.map(({ text, calls }) => [text, calls]).sort();
  await expect.poll(counts, PATIENCE).toEqual([
    ['', 1],
    ['SELECT $1', 1],
    ['SELECT id FROM goods WHERE name = $1', 3],
    ['SELECT pg_sleep($1)', 1],
  ]);
  const report = await read('tenant?name=baker');
  expect(JSON.stringify(report)).not.toContain('hush');
  expect(report.costs.statements.find(({ text }) => text.includes('sleep')).seconds).toBeGreaterThan(0.25);
  expect(report.placement).toContainEqual({ label: 'Id in shared tables', value: '1' });
  expect(report.limits).toContainEqual({ label: 'connections', value: '7', tag: 'own' });
  expect(report.limits).toContainEqual({ label: 'timeouts.statement', value: '30s' });
  expect(report.logins.map(({ label }) => label)).toEqual(['baker', 'app']);
  expect((await read('tenant?name=florist')).costs.statements).toEqual([]);
  expect((await read('tenant?name=__proto__')).error.message).toBe('there is no tenant "__proto__"');
});

test('costs are counted only under admin_token, and costs and refusals are summed over the workers', async () => {
  const proxy = await serveWithWorkers();
  const read = reader(proxy.logged('listening')[0].http.port);
  const clients = await proxy.connectToEach();
  for (const client of clients) await client.ask('SELECT unit FROM units');
  await proxy.reload({ admin_token: 'key' });
  for (const client of clients)
    for (const sql of ['SELECT name FROM goods', 'DELETE FROM units']) await client.ask(sql);
  await expect
    .poll(() => read('tenant?name=bakery'), PATIENCE)
    .toMatchObject({
      costs: { statements: [{ text: 'SELECT name FROM goods', calls: 2 }] },
      refusals: [{ code: '42501', count: 2 }],
    });
});

test("a noisy tenant's refusals push out only its own", () => {
  const refusals = new RecentRefusals();
  for (const tenant of ['quiet', 'quiet', undefined]) refusals.add({ tenant, login: 'app', message: 'no' });
  for (let n = 0; n < 5000; n++) refusals.add({ tenant: 'noisy', login: 'app', message: `no ${n}` });
  expect(refusals.list()).toHaveLength(22);
  expect(refusals.list('noisy')[0].message).toBe('no 4999');
  expect(refusals.list('quiet')).toMatchObject([{ count: 2 }]);
  expect(refusals.list('')).toMatchObject([{ tenant: undefined }]);
});
