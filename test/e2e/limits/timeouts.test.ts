import { expect, test } from 'vitest';
import { openProxiedDatabase } from '../../support/proxied-database.js';
import { bind, execute, oneShot, parse, query, sync } from '../../support/wire-client.js';

const LONG = 'SELECT pg_sleep(20)';

test('a slow statement is stopped on the server, and the error names the limit', async () => {
  const { connect, sleepers, proxy } = await openProxiedDatabase({ timeouts: { statement: '100ms' } });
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
  const client = await (await openProxiedDatabase({ timeouts: { statement: '100ms' } })).connect();
  await client.ask(sql);
  expect(await client.ask(LONG)).toBe('ERROR 57014');
  expect(client.lastError.detail).toContain('100ms');
});

test('a client can shorten its timeout, and lengthen it up to the cap', async () => {
  const client = await (await openProxiedDatabase({ timeouts: { statement: '50ms', statement_max: '10s' } })).connect();
  expect(await client.ask("SET statement_timeout = '5s'; SELECT 'done', pg_sleep(0.2)")).toBe('done|');
  await client.ask('SET statement_timeout = 20');
  expect(await client.ask(LONG)).toBe('ERROR 57014');
  expect(client.lastError.detail).toContain("20ms is set by the client's statement_timeout");
});

test('each statement of a Query or a pipeline has its own time', async () => {
  const client = await (await openProxiedDatabase({ timeouts: { statement: '900ms' } })).connect();
  const nap = 'SELECT pg_sleep(0.25)';
  expect(await client.exchange(query(Array(4).fill(nap).join(';')))).not.toContain('ERROR 57014');
  expect(await client.exchange(...Array(4).fill(oneShot(nap)), sync)).not.toContain('ERROR 57014');
  expect(await client.ask('SELECT 1; SELECT pg_sleep(1.3); SELECT 2')).toBe('ERROR 57014');
  expect(client.lastError.detail).toContain('900ms');
});

test('a transaction left idle is rolled back, and its client hears of it', async () => {
  const { connect } = await openProxiedDatabase({ timeouts: { idle_in_transaction: '100ms' } });
  const [idler, other] = [await connect(), await connect()];
  await idler.ask('BEGIN; DELETE FROM goods');
  expect(await other.ask('SELECT name FROM goods')).toBe('bread');
  expect(await idler.exchange(query('SELECT 1'))).toEqual(['ERROR 25P03', 'ready E']);
  expect(await idler.exchange(query('COMMIT'))).toEqual(['ROLLBACK', 'ready I']);
});

test('a Sync does not report success for work that was rolled back while it was awaited', async () => {
  const { connect } = await openProxiedDatabase({ timeouts: { idle_in_transaction: '100ms' } });
  const [idler, other] = [await connect(), await connect()];
  idler.send(oneShot('DELETE FROM goods'));
  await idler.read('DELETE');
  expect(await other.ask('SELECT name FROM goods')).toBe('bread');
  expect(await idler.exchange(sync)).toEqual(['ERROR 25P03', 'ready I']);
});

test("a cancel stops its own client's statement, running or waiting, and needs the secret", async () => {
  const { connect, sleepers, proxy } = await openProxiedDatabase();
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
  const { connect, sleepers } = await openProxiedDatabase();
  const client = await connect();
  client.send(query(LONG));
  await expect.poll(sleepers).toBe(1);
  client.end();
  await expect.poll(sleepers).toBe(0);
});

const PADDING = 'SELECT 1;'.repeat(200);
const HELD = `DECLARE c CURSOR WITH HOLD FOR ${LONG}`;
const SLOW_COMMIT = `
  CREATE FUNCTION nap() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN PERFORM pg_sleep(20); RETURN NULL; END $$;
  CREATE CONSTRAINT TRIGGER nap AFTER DELETE ON goods INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION nap()`;

test('other statements in its Query give a commit no more time', async () => {
  const client = await (await openProxiedDatabase({ sql: SLOW_COMMIT, timeouts: { statement: '200ms' } })).connect();
  for (const sql of [
    `${PADDING} ${HELD}`,
    `${HELD}; ${PADDING}`,
    `BEGIN; ${HELD}; COMMIT; ${PADDING}`,
    `DELETE FROM goods; ${PADDING}`,
    `BEGIN; ${PADDING} DELETE FROM goods; COMMIT; ${PADDING}`,
  ]) {
    expect(await client.ask(sql), sql.replace(PADDING, '…')).toBe('ERROR 57014');
    expect(client.lastError.detail).toContain('200ms');
  }
});

test("a table's rule follows its query wherever that runs", async () => {
  const { connect } = await openProxiedDatabase({
    sql: `CREATE TABLE days (tenant_id int) PARTITION BY LIST (tenant_id); CREATE TABLE any_day PARTITION OF days DEFAULT;
      INSERT INTO days VALUES (1); CREATE VIEW all_days AS TABLE days`,
    timeouts: { rules: [{ tables: ['days'], statement: '100ms' }] },
  });
  const client = await connect();
  const slow = `${LONG} FROM days`;
  const [declare, hold] = [`DECLARE c CURSOR FOR ${slow}`, `DECLARE c CURSOR WITH HOLD FOR ${slow}`];
  const pipeline = (...statements) => [...statements.map((sql) => oneShot(sql)), sync];
  const attempts = [
    [[query(`BEGIN; ${declare}`)], [query('MOVE ALL c')]],
    [[query(`BEGIN; ${declare}; FETCH c`)]],
    [pipeline('BEGIN', declare, 'FETCH c')],
    [[query(`BEGIN; ${declare}; SELECT 1`)], [execute('c'), sync]],
    [[query('BEGIN')], [parse('', slow), bind('', [], 'p'), sync], [query('FETCH p')]],
    [[query(`BEGIN; ${declare}; SAVEPOINT s; DECLARE c CURSOR FOR SELECT 1`)], [query('ROLLBACK TO s; FETCH c')]],
    [[query(`BEGIN; ${hold}`)], [query('COMMIT')]],
    [[query(`${hold}; SELECT 1`)]],
    [pipeline(hold, 'SELECT 1')],
    [[query(`PREPARE p AS ${slow}`)], [query('EXECUTE p')]],
    [
      [parse('s', slow), sync],
      [parse('', 'SELECT 1'), bind('s'), execute(), sync],
    ],
    [[query(`COPY (${slow}) TO STDOUT`)]],
    [[query(`${LONG} FROM all_days`)]],
    [[query(`${LONG} FROM any_day`)]],
  ];
  for (const [index, batches] of attempts.entries()) {
    let replies = [];
    for (const batch of batches) replies = await client.exchange(...batch);
    expect(replies, `attempt ${index}`).toContain('ERROR 57014');
    expect(client.lastError.detail, `attempt ${index}`).toContain('100ms is set by rule 1');
    await client.ask('ROLLBACK');
  }
  const reused = `BEGIN; ${declare}; CLOSE c; DECLARE c CURSOR FOR SELECT pg_sleep(0.2); FETCH c; COMMIT`;
  expect(await client.exchange(query(reused))).toContain('COMMIT');
});
