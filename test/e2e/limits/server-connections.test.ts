import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, onTestFinished, test } from 'vitest';
import { createDatabase } from '../../support/postgres.js';
import { openProxiedDatabase } from '../../support/proxied-database.js';
import { startTestProxy } from '../../support/proxy.js';
import { query } from '../../support/wire-client.js';

const INSERT = "INSERT INTO goods (name) VALUES ('bun') RETURNING id";
const eventually = (read) => expect.poll(read, { timeout: 10_000 });

test("tenants' databases that open together take turns for their catalogs' connections", async () => {
  const database = await createDatabase();
  const names = [1, 2, 3, 4].map((number) => `${database.name}_${number}`);
  for (const name of names) await database.owner.query(`CREATE DATABASE tenant_${name}`);
  const tenants = Object.fromEntries(names.map((name) => [name, { isolation: 'database' }]));
  const proxy = await startTestProxy(database, { pool_size: 1, tenants });
  onTestFinished(async () => {
    await proxy.close();
    for (const name of names) await database.owner.query(`DROP DATABASE tenant_${name} WITH (FORCE)`);
    await database.drop();
  });
  const clients = await Promise.all(names.map((name) => proxy.connect(name)));

  let [peak, isBusy] = [0, true];
  const visits = Promise.all(clients.map((client) => client.query('SELECT 1'))).finally(() => {
    isBusy = false;
  });
  const count = "SELECT FROM pg_stat_activity WHERE application_name = 'partywall catalog' AND datname LIKE $1";
  while (isBusy) peak = Math.max(peak, (await database.owner.query(count, [`tenant_${database.name}%`])).rowCount);
  await visits;
  expect(peak).toBe(1);
});

test('a schema tenant keeps its turn, though its picture has gone stale in the queue', async () => {
  const { connect, database } = await openProxiedDatabase();
  const [holder, tailor, florist] = [await connect(), await connect('tailor'), await connect('florist')];
  for (const sql of ['BEGIN', 'TABLE units']) await holder.ask(sql);
  const served = [];
  const read = (client) => client.ask('SELECT count(*) FROM goods').then(() => served.push(client));
  const first = read(tailor);
  // Longer than a picture is trusted for, once anything has committed.
  await sleep(300);
  const second = read(florist);
  await database.owner.query('UPDATE units SET unit = unit');
  await sleep(1000);
  await holder.ask('COMMIT');
  await Promise.all([first, second]);
  expect(served.indexOf(tailor)).toBe(0);
});

describe('a connection that is kept for lastval', () => {
  test.each([INSERT, 'SELECT lastval()'])('goes to a tenant that waits, while its client repeats %s', async (sql) => {
    const { connect } = await openProxiedDatabase({ limits: { queue_wait: '5s' } });
    const [baker, florist] = [await connect(), await connect('florist')];
    await baker.ask(INSERT);
    await baker.ask('SELECT lastval()');
    let answer: string | undefined;
    void florist.ask('SELECT count(*) FROM units').then((count) => {
      answer = count;
    });
    while (!answer) await baker.ask(sql);
    expect(answer).toBe('3');
  });

  test('never gives an older value from another connection', async () => {
    const { connect } = await openProxiedDatabase({ pool_size: 2, limits: { concurrent_statements: 2 } });
    const [baker, first, second] = [await connect(), await connect('florist'), await connect('florist')];
    const hold = (client) => client.ask('BEGIN; TABLE units');
    await hold(first);
    await baker.ask(INSERT);
    await hold(second);
    await first.ask('COMMIT');
    await baker.ask(INSERT);
    await hold(first);
    await second.ask('COMMIT');
    expect(await baker.ask('SELECT lastval()')).toBe('ERROR 55000');
  });
});

describe('a client that stops reading loses its server connection', () => {
  const FLOOD = "SELECT repeat('x', 100000) FROM generate_series(1, 100000)";

  test.each([
    [FLOOD, { statement: '500ms' }],
    [`BEGIN; COPY (${FLOOD}) TO STDOUT`, { statement: 'off', idle_in_transaction: '500ms' }],
  ])('%s', async (sql, timeouts) => {
    const tenants = { baker: { id: 1, timeouts }, florist: { id: 2 } };
    const { connect, proxy } = await openProxiedDatabase({ tenants, limits: { queue_wait: '5s' } });
    const [baker, florist] = [await connect(), await connect('florist')];
    baker.socket.pause();
    baker.send(query(sql));
    await eventually(proxy.metrics).toContain('partywall_client_connections{state="active"} 1');
    expect(await florist.ask('SELECT count(*) FROM units')).toBe('3');
  });
});

test("a database's new setting arrives as connections age, and cuts no transaction or pinned session", async () => {
  const { connect, proxy, database } = await openProxiedDatabase();
  await proxy.reload({ databases: { main: { url: database.url, pool_size: 4, connection_lifetime: '200ms' } } });
  const [busy, pinned, idle] = [await connect(), await connect(), await connect()];
  await busy.ask("BEGIN; INSERT INTO goods (name) VALUES ('bun')");
  await pinned.ask('CREATE TEMP TABLE tray AS SELECT 7');
  await idle.ask('TABLE units');
  await database.owner.query(`ALTER DATABASE ${database.name} SET timezone = 'Asia/Tokyo'`);

  await eventually(() => idle.ask("SELECT current_setting('timezone') FROM units")).toBe('Asia/Tokyo');
  expect(idle.parameters.get('TimeZone')).toBe('Asia/Tokyo');
  await eventually(async () => (await connect()).parameters.get('TimeZone')).toBe('Asia/Tokyo');
  expect(await busy.ask('SELECT count(*) FROM goods')).toBe('2');
  expect(await pinned.ask('TABLE tray')).toBe('7');
});
