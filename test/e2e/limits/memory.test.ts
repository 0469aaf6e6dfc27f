import { serialize } from 'pg-protocol';
import { expect, test } from 'vitest';
import { openProxiedDatabase } from '../../support/proxied-database.js';
import { bind, closeStatement, execute, oneShot, parse, query, sync, WireClient } from '../../support/wire-client.js';

const MB = 2 ** 20;
const TENANTS = { baker: { id: 1, limits: { memory: '2MB' } }, florist: { id: 2 } };
const LOGINS = { baker: { tenant: 'baker' }, florist: { tenant: 'florist' }, app: { tenants: 'all' } };
const padded = (n) => `SELECT name FROM goods /* ${n} ${'x'.repeat(10_000)} */`;
const times = (count, make) => Array.from({ length: count }, (_, n) => make(n));

async function open() {
  const opened = await openProxiedDatabase({ tenants: TENANTS, logins: LOGINS, pool_size: 3 });
  const metric = async (series) =>
    Number((await opened.proxy.metrics()).split(`\npartywall_memory_${series} `)[1]?.split('\n')[0]);
  return { ...opened, metric, held: (tenant = 'baker') => metric(`bytes{tenant="${tenant}"}`) };
}

const leak = (client, prefix = 's') => client.exchange(...times(100, (n) => parse(prefix + n, padded(n))), sync);

test('a tenant at its limit is refused on all its connections, can still work, and costs the others nothing', async () => {
  const { connect, held, metric } = await open();
  const [first, second, florist] = [await connect(), await connect(), await connect('florist')];
  expect(await leak(first)).toContain('ERROR 53200');
  expect(first.lastError).toMatchObject({
    message: 'out of memory for a prepared statement: this tenant is at its limit',
    hint: expect.stringContaining('`limits.memory`'),
  });
  expect(await held()).toBeGreaterThan(MB);
  expect(await held()).toBeLessThan(2.1 * MB);
  expect(await second.ask(`PREPARE p AS ${padded('x'.repeat(200_000))}`)).toBe('ERROR 53200');
  expect(await (await connect()).ask('SELECT name FROM goods')).toBe('bread');
  expect(await leak(florist)).not.toContain('ERROR 53200');
  expect(await metric('refusals_total{limit="tenant"}')).toBe(2);
});

test.each([
  ['Close', (client) => client.exchange(...times(100, (n) => closeStatement(`s${n}`)), sync)],
  ['DEALLOCATE ALL', (client) => client.ask('DEALLOCATE ALL')],
  ['DISCARD ALL', (client) => client.ask('DISCARD ALL')],
])('%s gives the memory back, also after a reload', async (_, release) => {
  const { connect, held, proxy } = await open();
  const client = await connect();
  await leak(client);
  await proxy.reload({});
  await release(client);
  await expect.poll(held).toBeLessThan(20_000);
  client.end();
  await expect.poll(held).toBe(0);
});

test('a statement is charged to the tenant that prepared it, or to the login if there was none', async () => {
  const { connect, held } = await open();
  const app = await connect('app');
  await app.exchange(parse('shared', `SELECT 1 /* ${'x'.repeat(15_000)} */`), sync);
  expect(await held('pg_none')).toBeGreaterThan(30_000);
  await app.ask("SET partywall.tenant = 'baker'");
  expect(await leak(app)).toContain('ERROR 53200');
  await app.ask("SET partywall.tenant = 'florist'");
  expect(await leak(app, 'f')).not.toContain('ERROR 53200');
  app.end();
  await expect.poll(async () => (await held()) + (await held('florist')) + (await held('pg_none'))).toBe(0);
});

test('a message is paid for from its header on, and one with no room is dropped without ending the session', async () => {
  const { connect, held } = await open();
  const [slow, other] = [await connect(), await connect()];
  const batch = Buffer.concat([oneShot('SELECT length($1::text)', ['x'.repeat(700_000)]), sync]);
  slow.send(batch.subarray(0, 100));
  await expect.poll(held).toBeGreaterThan(1_400_000);
  expect((await other.exchange(batch)).slice(-2)).toEqual(['ERROR 53200', 'ready I']);
  expect(await slow.exchange(batch.subarray(100))).toContain('row 700000');
  // Together they are past the limit, so each waits for the one before.
  other.send(batch, batch, batch);
  for (let n = 0; n < 3; n += 1) expect(await other.read()).toContain('row 700000');
});

test.each([
  ['portals', [parse('', padded(0)), ...times(100, (n) => bind('', [], `p${n}`)), execute('p0'), sync]],
  ['savepoints', [query("SET LOCAL search_path = 'LONG'; SAVEPOINT s;".replace('LONG', 'x'.repeat(5000)).repeat(150))]],
  ['the statements of one Query', [query('END;'.repeat(3900))]],
])('%s count, until the transaction ends', async (_, messages) => {
  const { connect, held } = await open();
  const client = await connect();
  await client.ask('BEGIN');
  expect((await client.exchange(...messages)).slice(-2)).toEqual(['ERROR 53200', 'ready E']);
  await client.ask('ROLLBACK');
  await expect.poll(held).toBeLessThan(20_000);
});

test('one CopyData larger than the limit streams through', async () => {
  const { connect } = await open();
  const client = await connect();
  await client.ask('CREATE TEMP TABLE lines (line text)');
  client.send(query('COPY lines FROM STDIN'));
  await client.read('copyInResponse');
  const data = serialize.copyData(Buffer.from(`${'x'.repeat(999)}\n`.repeat(5000)));
  expect(await client.exchange(data, serialize.copyDone())).toEqual(['COPY 5000', 'ready I']);
});

test('an error that quotes a huge value is cut, and a huge setting ends only its session', async () => {
  const { connect } = await open();
  const client = await connect();
  expect(await client.ask("SELECT repeat('x', 9000000)::int")).toBe('ERROR 22P02');
  expect(client.lastError.message).toMatch(/^invalid input syntax.{200000,300000}\.\.\.$/);
  expect(client.lastError.routine).toMatch(/^pg_strtoint32/);
  await client.ask("SELECT length(set_config('my.note', repeat('x', 9000000), false))");
  expect(await client.ask('SELECT 1')).toBe('FATAL 54000');
  expect(await (await connect()).ask('SELECT 1')).toBe('1');
});

test('names and settings in a Bind are refused before they are copied', async () => {
  const florist = await (await open()).connect('florist');
  expect(await florist.exchange(bind('x'.repeat(20_000)), sync)).toEqual(['ERROR 42622', 'ready I']);
  const sql = `SELECT ${times(20, (n) => `set_config('my.n${n}', $1, true)`)}`;
  expect((await florist.exchange(oneShot(sql, ['x'.repeat(MB)]), sync)).slice(-2)).toEqual(['ERROR 54000', 'ready I']);
});

test('a client is charged before it has logged in', async () => {
  const { proxy, held } = await open();
  const client = WireClient.open(proxy.port);
  client.send(Buffer.concat([Buffer.from([0, 0, 0x27, 0]), Buffer.alloc(9000)]));
  await expect.poll(() => held('pg_none')).toBeGreaterThan(9000);
  client.end();
  await expect.poll(() => held('pg_none')).toBe(0);
});
