import { afterAll, beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { startScratchStandby } from '../../../src/demo/scratch-standby.js';
import { runOn } from '../../support/own-postgres.js';
import { startTestProxy } from '../../support/proxy.js';
import { startPrimaryAndStandby } from '../../support/standby.js';
import { oneShot, query, sync, WireClient } from '../../support/wire-client.js';

const PATIENCE = { timeout: 10_000, interval: 20 };
const SNAPSHOT = 'BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY';

let pair;
let first;
let second;
let marks = 0;

beforeAll(async () => {
  pair = await startPrimaryAndStandby(`
    CREATE TABLE notes (id serial, tenant_id text NOT NULL, body text);
    INSERT INTO notes (tenant_id, body) VALUES ('green', 'start'), ('blue', 'secret');
    CREATE UNLOGGED TABLE carts (tenant_id text NOT NULL)`);
  first = pair.standby;
  second = await startScratchStandby(pair.primary.superuserUrl, { log_statement: 'all' });
  second = { ...second, url: second.urlOf(pair.primary.url), superuserUrl: second.urlOf(pair.primary.superuserUrl) };
}, 60_000);
afterAll(() => Promise.all([second?.remove(), pair?.remove()]));

const using = (...standbys) => ({
  databases: { main: { url: pair.primary.url, pool_size: 3, replicas: standbys.map(({ url }) => url) } },
});

async function start(settings) {
  const proxy = await startTestProxy(pair.primary, {
    admin_token: 'sesame',
    tenants: { green: { id: 'green' }, blue: { id: 'blue' } },
    logins: {
      plain: { tenant: 'green' },
      green: { tenant: 'green', replica_reads: 'fresh' },
      blue: { tenant: 'blue', replica_reads: 'fresh' },
    },
    ...settings,
  });
  onTestFinished(proxy.close);
  async function connect(login = 'green') {
    const client = await WireClient.connect(proxy.port, login);
    onTestFinished(() => client.end());
    return client;
  }
  const call = (verb) =>
    fetch(`http://127.0.0.1:${proxy.httpPort}/databases/main/${verb}`, {
      method: 'POST',
      headers: { authorization: 'Bearer sesame' },
    });
  return { proxy, connect, call };
}

/** Reads, after `begin`, until that standby has answered. */
const readOn = (standby, client, begin = '') =>
  vi.waitFor(async () => {
    const word = `mark_${++marks}_`;
    if (begin) await client.ask('ROLLBACK');
    const answer = await client.ask(`${begin}; SELECT body AS ${word} FROM notes`);
    expect(standby.log().includes(word)).toBe(true);
    return answer;
  }, PATIENCE);

const write = (body) => runOn(pair.primary.url, `UPDATE notes SET body = '${body}' WHERE tenant_id = 'green'`);
const backends = async ({ superuserUrl }, condition = 'true') =>
  (await runOn(superuserUrl, `SELECT FROM pg_stat_activity WHERE usename = 'owner' AND ${condition}`)).length;
const expectUnused = (standby) => expect.poll(() => backends(standby), PATIENCE).toBe(0);

test('a snapshot on a replica runs what a standby can, and answers as on the primary', async () => {
  const { connect } = await start(using(first));
  const [plain, fresh] = [await connect('plain'), await connect()];
  for (const statements of [
    ['DECLARE c SCROLL CURSOR FOR TABLE notes', 'FETCH ALL c', 'MOVE BACKWARD ALL c', 'CLOSE c', 'CLOSE ALL'],
    ['COPY notes TO STDOUT', 'COPY (SELECT body FROM notes) TO STDOUT (FORMAT csv)'],
    ['EXPLAIN (COSTS off) TABLE notes', 'LOCK notes IN ACCESS SHARE MODE'],
    ['PREPARE p AS TABLE notes', 'EXECUTE p', 'DEALLOCATE p'],
    ['SELECT random() < 2, clock_timestamp() >= now(), version(), pg_backend_pid() > 0'],
    ["SELECT format_type(23, NULL), set_config('work_mem', '5MB', true)", "SELECT current_setting('work_mem')"],
    ["SELECT body, typname FROM notes, pg_type WHERE typname = 'text'"],
    ["SELECT column_name FROM information_schema.columns WHERE table_name = 'notes' ORDER BY 1"],
    ['DELETE FROM notes'],
    ['SELECT FROM notes FOR UPDATE'],
    ["ROLLBACK; RESET ALL; SET TimeZone = 'Asia/Tokyo'", 'SHOW TimeZone'],
  ])
    for (const form of [(sql) => [query(sql)], (sql) => [...sql.split('; ').map((each) => oneShot(each)), sync]]) {
      await readOn(first, fresh, SNAPSHOT);
      await plain.ask('ROLLBACK');
      await plain.ask(`${SNAPSHOT}; TABLE notes`);
      for (const sql of statements)
        expect.soft(await fresh.exchange(...form(sql)), sql).toEqual(await plain.exchange(...form(sql)));
    }
});

test('what would go wrong on a standby is refused in its snapshot', async () => {
  const { connect } = await start(using(first));
  for (const sql of [
    'DECLARE c CURSOR WITH HOLD FOR TABLE notes',
    'DECLARE c CURSOR FOR SELECT pg_advisory_xact_lock(1)',
    'COPY carts TO STDOUT',
    'EXECUTE locking',
    'NOTIFY news',
    'SELECT txid_current()',
    'COMMIT; TABLE notes',
    'COMMIT; BEGIN',
    "COMMIT AND CHAIN; SET LOCAL TimeZone = 'Asia/Tokyo'",
  ]) {
    const client = await connect();
    await client.ask('PREPARE locking AS SELECT pg_advisory_xact_lock(1)');
    await readOn(first, client, SNAPSHOT);
    expect.soft(await client.ask(sql), sql).toBe('ERROR 40001');
    client.end();
  }
});

test("a read that is pipelined behind a snapshot's end is fresh", async () => {
  const client = await (await start(using(first))).connect();
  await readOn(first, client, SNAPSHOT);
  await first.pause();
  onTestFinished(first.resume);
  await write('piped');
  client.send(query('COMMIT; RESET ALL'), oneShot('SELECT body FROM notes'), sync);
  await client.read();
  expect((await client.read()).join()).toContain('piped');
});

test('two replicas share the reads, and one that lags is passed over', async () => {
  const client = await (await start(using(first, second))).connect();
  await readOn(first, client);
  await readOn(second, client);
  await first.pause();
  onTestFinished(first.resume);
  for (let n = 0; n < 10; n += 1) {
    await write(n);
    expect(await client.ask('SELECT body FROM notes')).toBe(`${n}`);
  }
  expect(await readOn(second, client)).toBe('9');
});

test('a reload swaps replicas, and transactions on the old one finish', async () => {
  const { proxy, connect } = await start(using(first));
  const [snapshot, moving] = [await connect(), await connect()];
  const seen = await readOn(first, snapshot, SNAPSHOT);
  await readOn(first, moving, 'BEGIN READ ONLY');
  expect(await proxy.reload(using(second))).toBe(true);
  await write('reloaded');
  expect(await moving.ask('SELECT body FROM notes; COMMIT')).toBe('reloaded');
  expect(await readOn(second, moving)).toBe('reloaded');
  expect(await snapshot.ask('SELECT body FROM notes; COMMIT')).toBe(seen);
  await expectUnused(first);
});

test('a pause lets a snapshot on a replica finish, and keeps no connection, even to a new one', async () => {
  const { proxy, connect, call } = await start(using(first));
  const [client, moving] = [await connect(), await connect()];
  const seen = await readOn(first, client, SNAPSHOT);
  await readOn(first, moving, 'BEGIN READ ONLY');
  const pausing = call('pause');
  await expect.poll(proxy.metrics, PATIENCE).toContain('database_paused{database="main"} 1');
  await write('paused');
  const moved = moving.ask('SELECT count(*) FROM carts');
  expect(await client.ask('SELECT body FROM notes; COMMIT')).toBe(seen);
  expect((await pausing).status).toBe(200);
  expect(await proxy.reload(using(first, second))).toBe(true);
  const reading = client.ask('SELECT body FROM notes');
  await write('meanwhile');
  for (const standby of [first, second]) await expectUnused(standby);
  await call('resume');
  expect([await reading, await moved]).toEqual(['meanwhile', '0']);
  for (const standby of [first, second]) await readOn(standby, client);
});

test("a tenant's concurrent statements are limited on replicas, and another tenant still reads", async () => {
  const { proxy, connect } = await start({ ...using(first, second), limits: { concurrent_statements: 1 } });
  const [holder, queued, other] = [await connect(), await connect(), await connect('blue')];
  await readOn(first, holder, 'BEGIN READ ONLY');
  await readOn(first, other);
  const reading = queued.ask('SELECT count(*) FROM notes');
  await expect.poll(proxy.metrics, PATIENCE).toContain('client_connections{state="waiting"} 1');
  expect(await readOn(first, other)).toBe('secret');
  await holder.ask('COMMIT');
  expect(await reading).toBe('1');
});

test('a promoted replica leaves its reads to the other', async () => {
  const { proxy, connect } = await start(using(first, second));
  const client = await connect();
  await readOn(second, client, 'BEGIN READ ONLY');
  await second.promote();
  await runOn(second.url, "UPDATE notes SET body = 'astray'");
  await write('true');
  expect(await client.ask('SELECT body FROM notes')).toBe('true');
  await client.ask('COMMIT');
  await expect.poll(proxy.metrics, PATIENCE).toMatch(/replica_up\{.*\} 0/);
  expect(await readOn(first, client)).toBe('true');
});
