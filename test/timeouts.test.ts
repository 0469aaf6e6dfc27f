import { expect, test } from 'vitest';
import { openStreet } from './support/street.js';
import { oneShot, query, sync } from './support/wire-client.js';

const LONG = 'SELECT pg_sleep(20)';

test('a slow statement is stopped on the server, and the error names the limit', async () => {
  const { connect, sleepers, proxy } = await openStreet({ timeouts: { statement: '100ms' } });
  const client = await connect();
  expect(await client.ask(LONG)).toBe('ERROR 57014');
  expect(client.lastError.detail).toBe('The limit of 100ms is set by `timeouts.statement`.');
  expect(await sleepers()).toBe(0);
  expect(await proxy.metrics()).toContain('partywall_timeouts_total{tenant="baker",kind="statement"} 1');
});

test.each([
  'SET statement_timeout = 0',
  "SET statement_timeout = '1h'",
  "SELECT set_config('Statement_Timeout', '0', false)",
  'RESET ALL',
])('a client cannot lift its timeout with %s', async (sql) => {
  const client = await (await openStreet({ timeouts: { statement: '100ms' } })).connect();
  await client.ask(sql);
  expect(await client.ask(LONG)).toBe('ERROR 57014');
  expect(client.lastError.detail).toContain('100ms');
});

test('a client can shorten its timeout, and lengthen it up to the cap', async () => {
  const client = await (await openStreet({ timeouts: { statement: '50ms', statement_max: '10s' } })).connect();
  expect(await client.ask("SET statement_timeout = '5s'; SELECT 'done', pg_sleep(0.2)")).toBe('done|');
  await client.ask('SET statement_timeout = 20');
  expect(await client.ask(LONG)).toBe('ERROR 57014');
  expect(client.lastError.detail).toContain("20ms is set by the client's statement_timeout");
});

test('each statement of a Query or a pipeline has its own time', async () => {
  const client = await (await openStreet({ timeouts: { statement: '900ms' } })).connect();
  const nap = 'SELECT pg_sleep(0.25)';
  expect(await client.exchange(query(Array(4).fill(nap).join(';')))).not.toContain('ERROR 57014');
  expect(await client.exchange(...Array(4).fill(oneShot(nap)), sync)).not.toContain('ERROR 57014');
  expect(await client.ask('SELECT 1; SELECT pg_sleep(1.3); SELECT 2')).toBe('ERROR 57014');
  expect(client.lastError.detail).toContain('900ms');
});

test('a transaction left idle is rolled back, and its client hears of it', async () => {
  const { connect } = await openStreet({ timeouts: { idle_in_transaction: '100ms' } });
  const [idler, other] = [await connect(), await connect()];
  await idler.ask('BEGIN; DELETE FROM goods');
  expect(await other.ask('SELECT name FROM goods')).toBe('bread');
  expect(await idler.exchange(query('SELECT 1'))).toEqual(['ERROR 25P03', 'ready E']);
  expect(await idler.exchange(query('COMMIT'))).toEqual(['ROLLBACK', 'ready I']);
});

test('a Sync does not report success for work that was rolled back while it was awaited', async () => {
  const { connect } = await openStreet({ timeouts: { idle_in_transaction: '100ms' } });
  const [idler, other] = [await connect(), await connect()];
  idler.send(oneShot('DELETE FROM goods'));
  await idler.read('DELETE');
  expect(await other.ask('SELECT name FROM goods')).toBe('bread');
  expect(await idler.exchange(sync)).toEqual(['ERROR 25P03', 'ready I']);
});

test("a cancel stops its own client's statement, running or waiting, and needs the secret", async () => {
  const { connect, sleepers, proxy } = await openStreet();
  const [running, waiting] = [await connect(), await connect()];
  const first = running.ask(LONG);
  await expect.poll(sleepers).toBe(1);
  const second = waiting.ask('SELECT 1');
  await expect.poll(proxy.metrics).toMatch(/state="waiting"} 1/);
  await waiting.cancel();
  expect(await second).toBe('ERROR 57014');
  await running.cancel(running.key.secretKey ^ 1);
  expect(await sleepers()).toBe(1);
  await running.cancel();
  expect(await first).toBe('ERROR 57014');
});

test('the statement of a client that vanishes is stopped', async () => {
  const { connect, sleepers } = await openStreet();
  const client = await connect();
  client.send(query(LONG));
  await expect.poll(sleepers).toBe(1);
  client.end();
  await expect.poll(sleepers).toBe(0);
});
