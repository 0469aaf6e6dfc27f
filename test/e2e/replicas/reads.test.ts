import { afterAll, beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { withDatabase } from '../../../src/demo/scratch-postgres.js';
import { runOn } from '../../support/own-postgres.js';
import { createDatabase } from '../../support/postgres.js';
import { startTestProxy } from '../../support/proxy.js';
import { startPrimaryAndStandby } from '../../support/standby.js';
import { openUnreliableRelay } from '../../support/unreliable-relay.js';
import { bind, execute, oneShot, parse, query, sync, WireClient } from '../../support/wire-client.js';

const SCHEMA = `
  CREATE TABLE notes (tenant_id text NOT NULL, body text);
  INSERT INTO notes VALUES ('green', 'start'), ('blue', 'secret');
  CREATE TABLE gate (tenant_id text NOT NULL);
  INSERT INTO gate VALUES ('green');
  CREATE TABLE scraps (n int);`;
const LOGINS = {
  fresh: { tenant: 'green', replica_reads: 'fresh' },
  patient: { tenant: 'green', replica_reads: '1h' },
  any: { tenants: 'all', replica_reads: 'fresh' },
  plain: { tenant: 'green' },
};
const SLOW = 'SELECT count(*) FROM generate_series(1, 100000) a, generate_series(1, 100000) b';
const PATIENCE = { timeout: 15_000, interval: 20 };

let pair;
let proxy;
let marks = 0;
const start = (replicas = [pair.standby.url], settings = {}) =>
  startTestProxy(
    { name: 'shop' },
    {
      tenants: { green: { id: 'green' }, blue: { id: 'blue' } },
      logins: LOGINS,
      databases: { main: { url: pair.primary.url, pool_size: 4, replicas } },
      ...settings,
    },
  );

beforeAll(async () => {
  pair = await startPrimaryAndStandby(SCHEMA, { max_standby_streaming_delay: 0 });
  proxy = await start();
}, 60_000);
afterAll(async () => {
  await proxy?.close();
  await pair?.remove();
});

const write = (body) => runOn(pair.primary.url, `UPDATE notes SET body = '${body}' WHERE tenant_id = 'green'`);
const body = async (client, alias = 'body') =>
  (await client.query(`SELECT body AS ${alias} FROM notes`)).rows[0][alias];

/** Repeats `read`, with a word of its own each time, until the standby has run it. */
const onStandby = (read) =>
  vi.waitFor(async () => {
    const word = `mark_${++marks}_`;
    const result = await read(word);
    expect(pair.standby.ran(word)).toBe(true);
    return result;
  }, PATIENCE);

async function warm(login = 'fresh', through = proxy) {
  const client = await through.connect(login);
  await onStandby((word) => body(client, word));
  return client;
}

async function pauseReplay() {
  await pair.standby.pause();
  onTestFinished(pair.standby.resume);
}

const beginOnStandby = (client, begin) =>
  onStandby(async (word) => {
    await client.query('ROLLBACK');
    await client.query(begin);
    return body(client, word);
  });

const counted = async (labels) =>
  Number((await proxy.metrics()).match(`replica_reads_total\\{database="main",${labels}\\} (\\d+)`)?.[1] ?? 0);

const onceRunning = (word, action = 'pid') =>
  vi.waitFor(async () => {
    const sql = `SELECT ${action} FROM pg_stat_activity WHERE state = 'active' AND query LIKE '%${word}%' AND pid <> pg_backend_pid()`;
    expect(await runOn(pair.standby.superuserUrl, sql)).toHaveLength(1);
  }, PATIENCE);

test('a lone read runs on the replica, filtered, in every form', async () => {
  await write('forms');
  const client = await proxy.connect('fresh');
  for (const form of [
    (text) => text,
    (text) => ({ text: `${text} WHERE body <> $1`, values: [''] }),
    (text) => ({ text, name: text }),
  ]) {
    const { rows } = await onStandby((word) => client.query(form(`SELECT body, 1 AS ${word} FROM notes`)));
    expect(rows).toMatchObject([{ body: 'forms' }]);
  }
  const chooser = await proxy.connect('any');
  const results = await onStandby((word) =>
    chooser.query(`BEGIN READ ONLY; SET LOCAL partywall.tenant = 'blue'; SELECT body, 1 AS ${word} FROM notes; COMMIT`),
  );
  expect(results[2].rows).toMatchObject([{ body: 'secret' }]);
  expect(await counted('server="replica"')).toBeGreaterThanOrEqual(4);
});

test('other logins, other transactions and pinned sessions stay on the primary', async () => {
  await body(await proxy.connect('plain'), 'kept_home');
  for (const before of [
    'BEGIN',
    'BEGIN READ ONLY, READ WRITE',
    'BEGIN ISOLATION LEVEL SERIALIZABLE READ ONLY',
    "SET default_transaction_isolation = 'serializable'",
    'SELECT pg_advisory_lock(1)',
  ]) {
    const client = await warm();
    await client.query(before);
    await body(client, 'kept_home');
    await client.end();
  }
  expect(pair.standby.ran('kept_home')).toBe(false);
});

test('a read sees commits that nobody waited for, and those that the replica lacks', async () => {
  const [reader, writer] = [await warm(), await proxy.connect('plain')];
  await writer.query('SET synchronous_commit = off');
  for (let n = 0; n < 20; n += 1) {
    if (n === 10) await pauseReplay();
    await writer.query(`UPDATE notes SET body = '${n}'`);
    expect(await body(reader)).toBe(`${n}`);
  }
  expect(await counted('server="primary",cause="lagging"')).toBeGreaterThanOrEqual(10);
  expect(await proxy.metrics()).toMatch(/replica_lag_seconds\{database="main",replica="[^"]+"\} (?!0\n)/);
});

test('a pipelined write and read each go to their own server, in order', async () => {
  await warm();
  await pauseReplay();
  const wire = await WireClient.connect(proxy.port, 'patient');
  onTestFinished(() => wire.end());
  const read = [parse('', 'SELECT body FROM notes'), bind(), execute()];
  wire.send(...read, sync, query("UPDATE notes SET body = 'piped'"), ...read, sync);
  wire.send(...read, parse('', "UPDATE notes SET body = 'batched'"), bind(), execute(), sync);
  const replies = [await wire.read(), await wire.read(), await wire.read(), await wire.read()];
  expect(replies[2].join()).toContain('piped');
  expect(replies[3].join()).toContain('UPDATE 1');
});

test('with a time, a read accepts lag, but not behind its own write or beyond that time', async () => {
  await write('old');
  const logins = { ...LOGINS, brief: { tenant: 'green', replica_reads: '100ms' } };
  const own = await start(undefined, { logins });
  onTestFinished(own.close);
  const [patient, brief] = [await warm('patient', own), await warm('brief', own)];
  await pauseReplay();
  await write('new');
  expect(await body(patient)).toBe('old');
  await vi.waitFor(async () => expect(await body(brief)).toBe('new'), PATIENCE);
  await patient.query("UPDATE notes SET body = 'mine'");
  expect(await body(patient)).toBe('mine');
});

test('the replica gets reads though the primary has log that it has not flushed', async () => {
  const [reader, writer] = [await warm(), await proxy.connect('plain')];
  await write('before');
  await writer.query("BEGIN; INSERT INTO gate VALUES ('green')");
  expect(await onStandby((word) => body(reader, word))).toBe('before');
  await writer.query('ROLLBACK');
});

test('a READ COMMITTED transaction moves to the primary for a commit, or a statement, that needs it', async () => {
  const client = await warm();
  await beginOnStandby(client, 'BEGIN READ ONLY');
  expect((await client.query('SELECT pg_try_advisory_xact_lock(7) AS got')).rows).toEqual([{ got: true }]);
  const rival = await proxy.connect('plain');
  expect((await rival.query('SELECT pg_try_advisory_xact_lock(7) AS got')).rows).toEqual([{ got: false }]);
  await beginOnStandby(client, 'BEGIN READ ONLY');
  await pauseReplay();
  await write('meanwhile');
  expect(await body(client)).toBe('meanwhile');
  await expect(client.query('DELETE FROM notes')).rejects.toMatchObject({ code: '25006' });
  await client.end();
});

test('a REPEATABLE READ transaction keeps its snapshot, and the next in its chain gets a fresh one', async () => {
  const client = await warm();
  const begin = 'BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY';
  await write('first');
  await beginOnStandby(client, begin);
  await pair.standby.pause();
  await write('second');
  expect(await body(client)).toBe('first');
  expect((await client.query('SELECT typname FROM pg_type WHERE oid = 25')).rows).toEqual([{ typname: 'text' }]);
  await client.query('COMMIT AND CHAIN');
  expect(await body(client).finally(pair.standby.resume)).toBe('second');

  await beginOnStandby(client, begin);
  await expect(client.query('SELECT pg_advisory_xact_lock(7)')).rejects.toMatchObject({ code: '40001' });
  for (const sql of ['ROLLBACK', begin, 'TABLE notes', 'SELECT pg_advisory_xact_lock(7)', 'COMMIT'])
    await client.query(sql);
});

// The standby's plan for it is slow, and the primary's is not: only there has the gate been emptied.
const GATED = `SELECT n AS gated FROM generate_series(1, 3000) n UNION ALL SELECT (${SLOW} WHERE EXISTS (TABLE gate))`;

test.each([
  ['a conflict', () => runOn(pair.primary.url, 'BEGIN; LOCK gate; DELETE FROM gate; COMMIT')],
  ['the end of its connection', () => onceRunning('gated', 'pg_terminate_backend(pid)')],
])('a read that has sent rows goes to the primary unseen after %s', async (cause, strike) => {
  await runOn(pair.primary.url, "INSERT INTO gate VALUES ('green')");
  await warm();
  const client = await warm('patient');
  const failed = await counted('server="primary",cause="failed"');
  const reading = client.query({ name: 'gated', text: GATED });
  await onceRunning('gated');
  if (cause !== 'a conflict') await runOn(pair.primary.url, 'DELETE FROM gate');
  await strike();
  expect((await reading).rows).toHaveLength(3001);
  expect(await counted('server="primary",cause="failed"')).toBe(failed + 1);
});

test('a read goes to the primary when replay has stopped with its table locked', async () => {
  const client = await warm('patient');
  const migration = await WireClient.direct({ url: pair.primary.url, name: 'shop' });
  await migration.ask('BEGIN; LOCK notes; SELECT pg_current_xact_id()');
  await runOn(pair.primary.url, 'INSERT INTO scraps VALUES (1)');
  const held = "SELECT FROM pg_locks WHERE relation = 'notes'::regclass AND mode = 'AccessExclusiveLock'";
  await vi.waitFor(async () => expect(await runOn(pair.standby.url, held)).toHaveLength(1), PATIENCE);
  await pauseReplay();
  await migration.ask("UPDATE notes SET body = 'migrated' WHERE tenant_id = 'green'; COMMIT");
  migration.end();
  expect(await body(client)).toBe('migrated');
});

test('a result too large to hold back comes from the primary, whole', async () => {
  const client = await warm();
  const { rows } = await onStandby((word) =>
    client.query(`SELECT repeat('x', 100000) AS ${word} FROM generate_series(1, 60)`),
  );
  expect(rows).toHaveLength(60);
  expect(await counted('server="primary",cause="too_large"')).toBeGreaterThan(0);
});

test("timeouts, cancels and errors are the client's as on the primary", async () => {
  await warm();
  const wire = await WireClient.connect(proxy.port, 'patient');
  onTestFinished(() => wire.end());
  const cancelled = wire.exchange(oneShot(`${SLOW}, abs(1) cancelled`), sync);
  await onceRunning('cancelled');
  await wire.cancel();
  expect((await cancelled).join()).toContain('57014');

  const client = await warm('patient');
  await expect(client.query('SELECT missing FROM notes')).rejects.toMatchObject({ code: '42703' });
  await client.query('SET statement_timeout = 50');
  await onStandby((word) => expect(client.query(`${SLOW}, abs(1) ${word}`)).rejects.toMatchObject({ code: '57014' }));
});

test('a replica that falls silent during a read costs the client only time', async () => {
  const relay = await openUnreliableRelay(pair.standby.url);
  const own = await start([relay.url]);
  onTestFinished(own.close);
  const client = await warm('patient', own);
  relay.mode = 'silent';
  expect((await client.query('SELECT count(*) FROM notes')).rows).toEqual([{ count: '1' }]);
  expect(await own.metrics()).toContain('server="primary",cause="failed"} 1');
});

test("a database tenant's reads go to its own database on the replica", async () => {
  await runOn(pair.primary.url, 'CREATE DATABASE tenant_solo');
  await runOn(withDatabase(pair.primary.url, 'tenant_solo'), "CREATE TABLE notes AS SELECT 'own' AS body");
  const logins = { solo: { tenant: 'solo', replica_reads: 'fresh' } };
  const own = await start(undefined, { tenants: { solo: { isolation: 'database' } }, logins });
  onTestFinished(own.close);
  const client = await own.connect('solo');
  expect(await onStandby((word) => body(client, word))).toBe('own');
});

test('a replica of another cluster is refused, at the start and in a reload', async () => {
  const stranger = await createDatabase('');
  onTestFinished(stranger.drop);
  await expect(start([stranger.url])).rejects.toThrow('it belongs to another cluster');
  const databases = { main: { url: pair.primary.url, replicas: [stranger.url] } };
  expect(await proxy.reload({ databases })).toBe(false);
});

test('reads go on while the replica is down, return when it is back, and leave it once it is promoted', async () => {
  const client = await warm();
  await beginOnStandby(client, 'BEGIN READ ONLY');
  await pair.standby.stop('immediate');
  await write('alone');
  expect(await body(client)).toBe('alone');
  await client.query('COMMIT');
  const late = await start();
  onTestFinished(late.close);
  expect(await body(await late.connect('fresh'))).toBe('alone');
  await pair.standby.start();
  await warm('fresh', late);

  await pair.standby.promote();
  await runOn(pair.standby.url, "UPDATE notes SET body = 'astray'; INSERT INTO scraps SELECT generate_series(1, 1000)");
  await write('true');
  expect(await body(client)).toBe('true');
  await vi.waitFor(async () => expect(await proxy.metrics()).toMatch(/replica_up\{.*\} 0/), PATIENCE);
}, 60_000);
