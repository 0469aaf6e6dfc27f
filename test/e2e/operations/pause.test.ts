import { expect, onTestFinished, test } from 'vitest';
import { runOn, startOwnPostgres } from '../../support/own-postgres.js';
import { openOwnRoles } from '../../support/own-roles.js';
import { createDatabase } from '../../support/postgres.js';
import { openProxiedDatabase } from '../../support/proxied-database.js';
import { startTestProxy } from '../../support/proxy.js';
import { serveWithWorkers } from '../../support/serve-with-workers.js';
import { bind, execute, parse, sync, WireClient } from '../../support/wire-client.js';

const admin_token = 'sesame';
const POST = { method: 'POST', headers: { authorization: `Bearer ${admin_token}` } };
const PATIENT = { timeout: 10_000 };
const GOODS = "CREATE TABLE goods AS SELECT 1 AS tenant_id, 'bread' AS name";

const call = async ({ httpPort }, verb, name = 'main') =>
  (await fetch(`http://127.0.0.1:${httpPort}/databases/${name}/${verb}`, POST)).status;

async function shows(proxy, sample) {
  const isShown = async () => (await proxy.metrics()).includes(`partywall_${sample}\n`);
  await expect.poll(isShown, { ...PATIENT, message: sample }).toBe(true);
}

const waiting = (proxy, count) => shows(proxy, `client_connections{state="waiting"} ${count}`);

async function expectNoBackends({ owner }) {
  const backends = 'SELECT FROM pg_stat_activity WHERE datname = current_database() AND pid <> pg_backend_pid()';
  await expect.poll(async () => (await owner.query(backends)).rowCount, PATIENT).toBe(0);
}

test('open transactions finish, new ones wait or are cancelled, and other databases go on', async () => {
  const other = await createDatabase(GOODS);
  onTestFinished(other.drop);
  const { proxy, connect, database } = await openProxiedDatabase({
    admin_token,
    databases: { other: { url: other.url } },
    tenants: { baker: { id: 1 }, tailor: { isolation: 'schema' }, abroad: { id: 2, database: 'other' } },
    logins: { baker: { tenant: 'baker' }, tailor: { tenant: 'tailor' }, app: { tenants: 'all' } },
  });
  const [open, queued, cancelled, app] = await Promise.all(['baker', 'baker', 'baker', 'app'].map((as) => connect(as)));
  await open.ask("BEGIN; UPDATE goods SET name = 'bun'");
  const first = queued.ask('SELECT name FROM goods');
  await waiting(proxy, 1);
  const pausing = call(proxy, 'pause');
  await shows(proxy, 'database_paused{database="main"} 1');
  expect(await open.ask('SELECT name FROM goods; COMMIT')).toBe('bun');
  expect([await pausing, await call(proxy, 'pause'), await call(proxy, 'pause', 'nowhere')]).toEqual([200, 200, 404]);
  await expectNoBackends(database);

  const rest = [
    (await connect('tailor')).ask('SELECT id FROM goods'),
    (await connect()).ask('SELECT count(*) FROM made_meanwhile'),
    connect('baker', { TimeZone: 'Asia/Tokyo' }).then((client) => client.ask('SHOW TimeZone')),
  ];
  const stopped = cancelled.ask('DELETE FROM goods');
  await waiting(proxy, 4);
  await cancelled.cancel();
  expect(await stopped).toBe('ERROR 57014');
  await app.ask("SET partywall.tenant = 'abroad'");
  expect(await app.ask('SELECT count(*) FROM goods')).toBe('0');
  await shows(proxy, 'database_up{database="main"} 1');

  await database.owner.query('CREATE TABLE made_meanwhile (tenant_id int)');
  expect([await call(proxy, 'resume'), await call(proxy, 'resume')]).toEqual([200, 200]);
  expect(await Promise.all([first, ...rest])).toEqual(['bun', '1', '0', 'Asia/Tokyo']);
});

test('settings, prepared statements and channels outlast a restart with other oids, and a new URL', async () => {
  const { primary } = await startOwnPostgres(GOODS);
  const elsewhere = await createDatabase(GOODS.replace('bread', 'cake'));
  onTestFinished(elsewhere.drop);
  const proxy = await startTestProxy(primary, { admin_token, tenants: { baker: { id: 1 } } });
  onTestFinished(proxy.close);
  const [client, pinned] = await Promise.all([1, 2].map(() => WireClient.connect(proxy.port, 'baker')));
  await pinned.ask('CREATE TEMP TABLE basket (n int)');
  await client.ask("SET TimeZone = 'Asia/Tokyo'; LISTEN news");
  await client.exchange(parse('mine', "SELECT name, current_setting('TimeZone') FROM goods"), sync);
  async function expectAfter(change, name) {
    expect(await call(proxy, 'pause')).toBe(200);
    const reply = client.exchange(bind('mine'), execute(), sync);
    await change();
    expect(await call(proxy, 'resume')).toBe(200);
    expect(await reply).toContain(`row ${name}|Asia/Tokyo`);
    await (await proxy.connect('baker')).query("NOTIFY news, 'back'");
    expect(await client.read('notification')).toEqual(['notification news back']);
  }

  await expectAfter(() => waiting(proxy, 1), 'bread');
  expect(await pinned.ask('SELECT count(*) FROM basket')).toBe('0');
  await expectAfter(async () => {
    await primary.stop();
    expect(await call(proxy, 'resume')).toBe(503);
    await primary.start();
    await runOn(primary.url, `DROP TABLE goods; ${GOODS.replace('bread', 'bun')}`);
  }, 'bun');
  expect(await pinned.read()).toEqual(['FATAL 08006', 'closed']);
  await expectAfter(() => proxy.reload({ databases: { main: { url: elsewhere.url } } }), 'cake');
});

test('a transaction that never ends is rolled back, and a pause that nobody ends is ended', async () => {
  const { proxy, connect } = await openProxiedDatabase({ admin_token });
  const client = await connect();
  await client.ask('BEGIN; DELETE FROM goods');
  const interrupted = call(proxy, 'pause');
  await shows(proxy, 'database_paused{database="main"} 1');
  expect([await call(proxy, 'resume'), await interrupted]).toEqual([200, 409]);

  await proxy.reload({ timeouts: { pause_drain: '10ms' } });
  expect(await call(proxy, 'pause')).toBe(200);
  expect(await client.ask('COMMIT')).toBe('ERROR 57P01');
  await proxy.reload({ timeouts: { pause: '600ms' }, limits: { queue_wait: '500ms' } });
  await call(proxy, 'pause');
  expect(await client.ask('SELECT name FROM goods')).toBe('bread');
});

test('every worker pauses, a replacement too, and a stop does not wait for the pause', async () => {
  const served = await serveWithWorkers({ admin_token });
  const post = async (verb) => (await served.get(`/databases/main/${verb}`, POST)).status;
  const areWaiting = (count) =>
    expect.poll(() => served.metric('client_connections{state="waiting"}'), PATIENT).toBe(count);
  expect(await post('pause')).toBe(200);
  process.kill(served.workerPids()[0], 'SIGKILL');
  await expect.poll(served.workerPids, { timeout: 30_000 }).toHaveLength(3);
  const connecting = served.connectToEach();
  expect((await served.get('/readyz')).status).toBe(200);
  await expectNoBackends(served.database);
  expect(await post('resume')).toBe(200);
  const clients = await connecting;
  const askAll = () => Promise.all(clients.map((client) => client.ask('SELECT name FROM goods')));
  expect(await askAll()).toEqual(['bread', 'bread']);

  expect(await post('pause')).toBe(200);
  const answers = askAll();
  await areWaiting(2);
  served.child.kill('SIGTERM');
  expect(await answers).toEqual(['FATAL 57P01', 'FATAL 57P01']);
  expect(served.output.stdout).toMatch(/"action":"database pause","database":"main"/);
});

test("a pause covers tenants' own databases and roles", async () => {
  const { create, database, settings, superuser, prefix } = await openOwnRoles({ admin_token });
  await create('green', 'schema');
  await create('farm', 'database');
  const proxy = await startTestProxy(database, settings);
  onTestFinished(proxy.close);
  const clients = [await proxy.connect('green'), await proxy.connect('farm')];
  for (const client of clients) await client.query('CREATE TABLE beans AS SELECT 1 AS n; LISTEN news');
  expect(await call(proxy, 'pause')).toBe(200);
  const backends = () => superuser.query('SELECT FROM pg_stat_activity WHERE starts_with(usename, $1)', [prefix]);
  await expect.poll(async () => (await backends()).rowCount).toBe(0);
  const answers = Promise.all(clients.map(async (client) => (await client.query('TABLE beans')).rows));
  await waiting(proxy, 2);
  expect(await call(proxy, 'resume')).toBe(200);
  expect(await answers).toEqual([[{ n: 1 }], [{ n: 1 }]]);
});
