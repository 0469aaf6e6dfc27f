import fc from 'fast-check';
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { startTestProxy } from '../../support/proxy.js';
import { startPrimaryAndStandby } from '../../support/standby.js';
import {
  bind,
  describeStatement,
  execute,
  oneShot,
  parse,
  query,
  sync,
  WireClient,
} from '../../support/wire-client.js';

const READ = 'SELECT n, at FROM counts';
const STATEMENTS = [
  ...Array(8).fill(READ),
  ...Array(3).fill('BEGIN READ ONLY'),
  ...Array(3).fill('COMMIT'),
  'BEGIN',
  'ROLLBACK',
  'COMMIT AND CHAIN',
  'SAVEPOINT s',
  'ROLLBACK TO s',
  'SHOW transaction_read_only',
  "SET TimeZone = 'Asia/Tokyo'",
  "SET LOCAL TimeZone = 'Europe/Oslo'",
  'SET default_transaction_read_only = on',
  "SET partywall.tenant = 'blue'",
  "SET LOCAL partywall.tenant = 'green'",
  "SELECT set_config('partywall.tenant', 'blue', true)",
  'TABLE carts',
  'TABLE absent',
  'SELECT absent FROM counts',
  'SELECT n / 0 FROM counts',
  'DELETE FROM counts WHERE false',
  `DECLARE c CURSOR FOR ${READ}`,
  'FETCH c',
  `PREPARE p AS ${READ}`,
  'EXECUTE p',
];

const statement = fc.constantFrom(...STATEMENTS);
const batch = fc.oneof(
  { weight: 3, arbitrary: statement.map((sql) => [`Query ${sql}`, query(sql)]) },
  { weight: 3, arbitrary: statement.map((sql) => [`unnamed ${sql}`, oneShot(sql), sync]) },
  statement.map((sql) => [`named ${sql}`, parse('s', sql), describeStatement('s'), bind('s'), execute(), sync]),
  statement.map((sql) => [`one row ${sql}`, parse('', sql), bind(), execute('', 1), sync]),
  fc.constantFrom(['s again', bind('s'), execute(), sync], ['unnamed again', bind(), execute(), sync]),
  fc.constant(['more rows', execute(), sync]),
  fc.array(statement, { minLength: 2, maxLength: 4 }).map((all) => [`Query ${all.join('; ')}`, query(all.join('; '))]),
  fc.tuple(statement, statement).map((all) => [`batch ${all.join('; ')}`, ...all.map((sql) => oneShot(sql)), sync]),
);
const step = fc.record({
  mishap: fc.constantFrom('', '', '', '', '', 'write', 'write', 'disconnect', 'pause'),
  batches: fc.array(batch, { minLength: 1, maxLength: 2 }),
});

let pair;
let proxy;
beforeAll(async () => {
  pair = await startPrimaryAndStandby(`
    CREATE TABLE counts (tenant_id text NOT NULL, n int, at timestamptz DEFAULT '2020-01-01');
    INSERT INTO counts VALUES ('green', 1), ('green', 1), ('blue', -1000000);
    CREATE UNLOGGED TABLE carts (tenant_id text NOT NULL)`);
  proxy = await startTestProxy(pair.primary, {
    tenants: { green: { id: 'green' }, blue: { id: 'blue' } },
    logins: { plain: { tenants: 'all' }, fresh: { tenants: 'all', replica_reads: 'fresh' } },
    databases: { main: { url: pair.primary.url, pool_size: 4, replicas: [pair.standby.url] } },
  });
}, 60_000);
afterAll(async () => {
  await proxy?.close();
  await pair?.remove();
});

const connectAs = (login) => WireClient.connect(proxy.port, login, { options: '-c partywall.tenant=green' });

test('a transaction that began on the replica moves to the primary, and is not taken for idle', async () => {
  const client = await connectAs('fresh');
  onTestFinished(() => client.end());
  // An idle clock that was never started would count from the start of the process, and be past this limit.
  await client.ask(`SET idle_in_transaction_session_timeout = ${Math.floor(performance.now())}`);
  let tries = 0;
  await vi.waitFor(async () => {
    const word = `began_${++tries}_`;
    await client.ask('ROLLBACK');
    await client.ask(`BEGIN READ ONLY; SELECT n AS ${word} FROM counts`);
    expect(pair.standby.ran(word)).toBe(true);
  }, 15_000);
  expect(await client.ask('SELECT count(*) FROM carts')).toBe('0');
});

test('a client cannot tell from its replies that it reads from a replica', async () => {
  const connect = (url) => WireClient.direct({ url, name: 'shop' });
  const [primary, standby] = [await connect(pair.primary.url), await connect(pair.standby.superuserUrl)];
  const mishaps = {
    write: () => primary.ask('UPDATE counts SET n = n + 1'),
    pause: () => standby.ask('SELECT pg_wal_replay_pause()'),
    disconnect: () =>
      standby.ask(
        "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE usename = 'owner' AND query NOT LIKE '%to_json%'",
      ),
  };
  async function repliesTo(batches, client) {
    client.send(...batches.flatMap(([, ...messages]) => messages));
    const lines = [];
    for (const _ of batches) lines.push(...(await client.read()));
    return lines;
  }
  for (const steps of fc.sample(fc.array(step, { minLength: 8, maxLength: 12 }), { seed: 1, numRuns: 40 })) {
    await standby.ask('SELECT pg_wal_replay_resume()');
    const [plain, fresh] = await Promise.all(['plain', 'fresh'].map(connectAs));
    const story = [];
    for (const { mishap, batches } of steps) {
      await mishaps[mishap]?.();
      story.push(`${mishap}: ${batches.map(([label]) => label).join(', and at once ')}`);
      expect.soft(await repliesTo(batches, fresh), story.join('\n')).toEqual(await repliesTo(batches, plain));
    }
    for (const client of [plain, fresh]) client.end();
  }
  for (const client of [primary, standby]) client.end();
}, 60_000);
