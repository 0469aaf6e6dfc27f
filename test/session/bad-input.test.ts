import fc from 'fast-check';
import { serialize } from 'pg-protocol';
import { expect, test } from 'vitest';
import { burst, encode, NOTES, sendInPieces } from '../support/conversations.js';
import { openProxiedDatabase } from '../support/proxied-database.js';
import { bind, closePortal, closeStatement, execute, flush, parse, query, sync } from '../support/wire-client.js';

const eventually = (read) => expect.poll(read, { timeout: 10_000, interval: 20 });
const times = (count, make) => Buffer.concat(Array.from({ length: count }, (_, index) => make(index)));
const HUGE = "SELECT repeat('x', 100000), generate_series(1, 20000)";

const damage = fc.record({
  messages: burst.chain((all) => fc.oneof(fc.constant(all), fc.shuffledSubarray(all))),
  opening: fc.constantFrom('', 'BEGIN', 'COPY notes (n) FROM STDIN', HUGE, 'CREATE TEMP TABLE kept (n int)'),
  flips: fc.array(fc.tuple(fc.nat(), fc.nat(255)), { maxLength: 2 }),
  cut: fc.nat(30),
  sizes: fc.array(fc.integer({ min: 1, max: 60 }), { minLength: 2, maxLength: 6 }),
});

test('clients that send damaged messages and vanish harm nobody else', async () => {
  const proxied = await openProxiedDatabase({ sql: NOTES, pool_size: 2, limits: { concurrent_statements: 2 } });
  const bystanders = [await proxied.connect('florist'), await proxied.connect('florist')];
  const misbehave = async ({ messages, opening, flips, cut, sizes }) => {
    const client = await proxied.connect();
    const bytes = encode(messages);
    for (const [at, value] of flips) bytes[at % bytes.length] = value;
    client.send(query(opening));
    await sendInPieces(client, bytes.subarray(0, Math.max(0, bytes.length - cut)), sizes);
    client.end();
    expect(Buffer.concat(client.received).toString('latin1')).not.toMatch(/FOREIGN|internal error/);
  };
  const property = fc.asyncProperty(fc.array(damage, { minLength: 3, maxLength: 3 }), async (all) => {
    const [answer] = await Promise.all([
      bystanders[0].ask("SELECT string_agg(name, ','), current_setting('transaction_read_only') FROM goods"),
      ...all.map(misbehave),
    ]);
    expect(answer).toBe('FOREIGN rose|off');
  });
  await fc.assert(property, { seed: Number(process.env.SEED ?? 4), numRuns: Number(process.env.RUNS ?? 40) });
  // Each holds a connection until both have one, so the whole pool must be free and working.
  for (const client of bystanders) expect(await client.ask('BEGIN; SELECT name FROM goods')).toBe('FOREIGN rose');
});

test('a client that vanishes inside a message that ends like a goodbye gives up its connection', async () => {
  const proxied = await openProxiedDatabase();
  const client = await proxied.connect();
  await client.ask('CREATE TEMP TABLE kept (n int)');
  client.socket.end(Buffer.concat([query('SELECT 1 + 1 + 1').subarray(0, 8), serialize.end()]));
  expect(await (await proxied.connect('florist')).ask('SELECT name FROM goods')).toBe('FOREIGN rose');
});

test('a client that stops reading makes Postgres wait, and then gets every row', async () => {
  const proxied = await openProxiedDatabase();
  const client = await proxied.connect();
  client.socket.pause();
  client.send(query("SELECT repeat('x', 10000), generate_series(1, 5000)"));
  const blocked = "SELECT FROM pg_stat_activity WHERE wait_event = 'ClientWrite' AND datname = current_database()";
  let streak = 0;
  await eventually(async () => (streak = (await proxied.database.owner.query(blocked)).rowCount ? streak + 1 : 0)).toBe(
    25,
  );
  client.socket.resume();
  expect((await client.read()).slice(-2)).toEqual(['SELECT 5000', 'ready I']);
});

test.each([
  [
    'messages that the proxy answers behind a slow statement',
    query('SELECT pg_sleep(25)'),
    closeStatement('s'.repeat(200)),
  ],
  ['queries whose results it does not read', flush, query(`SELECT repeat('x', 10000) -- ${'x'.repeat(200)}`)],
])('a flood of %s stays with the client', async (_title, first, message) => {
  const client = await (await openProxiedDatabase()).connect();
  client.socket.pause();
  client.send(first);
  const piece = times(1000, () => message);
  const taken = () =>
    new Promise((resolve) => {
      client.socket.write(piece, () => resolve(true));
      setTimeout(resolve, 500, false);
    });
  let pieces = 0;
  while (pieces < 200 && (await taken())) pieces += 1;
  expect(pieces).toBeLessThan(200);
});

test('open portals are limited, and closed ones do not count', async () => {
  const client = await (await openProxiedDatabase()).connect();
  const open = (index) => bind('', [], `p${index}`);
  const both = (index) => Buffer.concat([open(index), closePortal(`p${index}`)]);
  expect(await client.exchange(parse('', 'SELECT 1'), times(10_100, both), sync)).not.toContain('ERROR 54000');
  expect(await client.exchange(parse('', 'SELECT 1'), times(10_100, open), sync)).toContain('ERROR 54000');
});

test('open savepoints are limited', async () => {
  const client = await (await openProxiedDatabase()).connect();
  await client.ask('BEGIN');
  const replies = await client.exchange(
    parse('', 'SAVEPOINT a'),
    times(60_000, () => Buffer.concat([bind(), execute()])),
    sync,
  );
  expect(replies.slice(-2)).toEqual(['ERROR 54000', 'ready E']);
});

test('prepared statements are limited, those of SQL included', async () => {
  const client = await (await openProxiedDatabase({ limits: { memory: '8MB' } })).connect();
  const types = Array(60_000).fill(0);
  let replies = [];
  for (let index = 0; index < 1000 && !replies.includes('ERROR 53200'); index += 1)
    replies = await client.exchange(parse(`s${index}`, 'BEGIN', types), sync);
  expect(replies).toContain('ERROR 53200');
  expect(await client.ask(`PREPARE q AS SELECT '${'x'.repeat(500_000)}'`)).toBe('ERROR 53200');
  await client.ask('DEALLOCATE ALL');
  expect(await client.ask('PREPARE q AS SELECT 1; EXECUTE q')).toBe('1');
});

test('a fast-path call is refused, and the connection goes on', async () => {
  const client = await (await openProxiedDatabase()).connect();
  expect(await client.exchange(Buffer.from('F\0\0\0\x0e\0\0\x03\xbd\0\0\0\0\0\0', 'latin1'))).toEqual([
    'ERROR 0A000',
    'ready I',
  ]);
  expect(await client.ask('SELECT name FROM goods')).toBe('bread');
});
