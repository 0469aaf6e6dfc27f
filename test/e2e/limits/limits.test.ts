import { expect, test } from 'vitest';
import { openProxiedDatabase } from '../../support/proxied-database.js';
import { bind, execute, oneShot, parse, query, sync } from '../../support/wire-client.js';

const LONG = 'SELECT pg_sleep(20)';
const waiting = (proxy, count) => expect.poll(proxy.metrics).toContain(`state="waiting"} ${count}`);

test('the error names the layer that set the timeout: comment, setting, rule, tenant, default, then the cap', async () => {
  const { connect } = await openProxiedDatabase({
    timeouts: {
      statement: '30ms',
      statement_max: '90ms',
      rules: [
        { tables: ['public.units'], kinds: ['select'], statement: '50ms' },
        { kinds: ['delete'], statement: '55ms' },
      ],
    },
    tenants: { baker: { id: 1 }, florist: { id: 2, timeouts: { statement: '40ms' } } },
  });
  const [baker, florist] = [await connect(), await connect('florist')];
  const limitOf = async (client, sql) => (await client.ask(sql)) === 'ERROR 57014' && client.lastError.detail;
  expect(await limitOf(baker, LONG)).toContain('30ms is set by `timeouts.statement`');
  expect(await limitOf(florist, LONG)).toContain('40ms is set by `tenants.florist.timeouts.statement`');
  expect(await limitOf(florist, `${LONG} FROM units`)).toContain('50ms is set by rule 1 of `timeouts.rules`');
  expect(await limitOf(florist, `DELETE FROM goods WHERE (${LONG}) IS NULL`)).toContain('55ms is set by rule 2');
  await baker.ask('SET statement_timeout = 60');
  expect(await limitOf(baker, `${LONG} FROM units`)).toContain("60ms is set by the client's statement_timeout");
  expect(await limitOf(baker, `/*partywall_timeout='70ms'*/ ${LONG}`)).toContain(
    "70ms is set by the statement's comment",
  );
  expect(await limitOf(baker, `/*partywall_timeout='off'*/ ${LONG}`)).toContain(
    '90ms is set by `timeouts.statement_max`',
  );
  expect(await baker.ask("/*partywall_timeout='soon'*/ SELECT 1")).toBe('ERROR 22023');
});

test("a transaction's deadline stops its running statement and frees its locks at once", async () => {
  const { connect, database } = await openProxiedDatabase({ timeouts: { transaction: '300ms' } });
  const client = await connect();
  expect((await client.exchange(query(`BEGIN; DELETE FROM goods; SAVEPOINT s; ${LONG}`))).slice(-2)).toEqual([
    'ERROR 25P04',
    'ready E',
  ]);
  await database.owner.query('SELECT FROM goods FOR UPDATE');
  expect(await client.ask('SELECT 1')).toBe('ERROR 25P02');
  expect(await client.exchange(query('ROLLBACK'))).toEqual(['ROLLBACK', 'ready I']);
  expect(await client.ask('SELECT name FROM goods')).toBe('bread');
});

test.each([
  ['COMMIT', ['ERROR 25P04', 'ready I']],
  ['ROLLBACK', ['ROLLBACK', 'ready I']],
  ['SELECT 1', ['ERROR 25P04', 'ready E']],
])('after a deadline has passed between statements, %s gives %j', async (sql, replies) => {
  const { connect } = await openProxiedDatabase({ timeouts: { transaction: '200ms' } });
  const [client, other] = [await connect(), await connect()];
  await client.ask('BEGIN; DELETE FROM goods');
  expect(await other.ask('SELECT name FROM goods')).toBe('bread');
  expect(await client.exchange(query(sql))).toEqual(replies);
});

test('a transaction that has not needed a server yet has its deadline too', async () => {
  const client = await (await openProxiedDatabase({ timeouts: { idle_in_transaction: '20ms' } })).connect();
  await client.ask('BEGIN');
  await new Promise((resolve) => setTimeout(resolve, 50));
  expect(await client.ask('SELECT 1')).toBe('ERROR 25P03');
});

test.each(['BEGIN; SELECT 1', 'CREATE TEMP TABLE t ()'])(
  'a tenant cannot take the last connection by %s',
  async (sql) => {
    const { connect, proxy } = await openProxiedDatabase({ pool_size: 2 });
    await (await connect()).ask(sql);
    (await connect()).send(query(sql));
    await waiting(proxy, 1);
    expect(await (await connect('florist')).ask('SELECT 1')).toBe('1');
  },
);

test('a tenant that has used less of the server is served before a crowd that came first', async () => {
  const { connect, proxy } = await openProxiedDatabase();
  const holder = await connect();
  await holder.ask('BEGIN; SELECT 1');
  const order = [];
  const ask = async (login) => (await connect(login)).ask('SELECT 1').then(() => order.push(login));
  const crowd = [ask('baker'), ask('baker'), ask('baker')];
  await waiting(proxy, 3);
  const latecomer = ask('florist');
  await waiting(proxy, 4);
  await holder.ask('COMMIT');
  await Promise.all([...crowd, latecomer]);
  expect(order[0]).toBe('florist');
});

test("a tenant's queue has a length, and a time to wait in it", async () => {
  const { connect, proxy } = await openProxiedDatabase({ limits: { queue_length: 1, queue_wait: '1s' } });
  const [holder, first, second] = [await connect(), await connect(), await connect()];
  await holder.ask('BEGIN; SELECT 1');
  const patient = first.ask('SELECT 1');
  await waiting(proxy, 1);
  expect(await second.exchange(oneShot('SELECT 1'), sync)).toEqual(['ERROR 53400', 'ready I']);
  expect(second.lastError.hint).toContain('queue_length');
  expect(await patient).toBe('ERROR 53400');
  expect(first.lastError.hint).toContain('queue_wait');
});

test("a tenant's own limits override the general ones, and bind no other tenant", async () => {
  const own = { connections: 1, statements_per_second: 1, statement_size: '1kB' };
  const { connect } = await openProxiedDatabase({ tenants: { baker: { id: 1, limits: own }, florist: { id: 2 } } });
  const [baker, florist] = [await connect(), await connect('florist')];
  await expect(connect()).rejects.toMatchObject({ code: '53300' });
  const large = `SELECT length('${'x'.repeat(2000)}')`;
  expect([await baker.ask(large), await florist.ask(large)]).toEqual(['ERROR 54000', '2000']);
  expect(await baker.exchange(oneShot(large), sync)).toEqual(['ERROR 54000', 'ready I']);
  const burst = async (client) =>
    (await client.exchange(oneShot('SELECT 1'), oneShot('SELECT 2'), oneShot('SELECT 3'), sync)).at(-2);
  expect([await burst(baker), await burst(florist)]).toEqual(['ERROR 53400', 'SELECT 1']);
  baker.end();
  await expect
    .poll(() =>
      connect().then(
        () => 'in',
        () => 'out',
      ),
    )
    .toBe('in');
});

test('neither a Query nor portals bound ahead run more than a burst', async () => {
  const { connect } = await openProxiedDatabase({ limits: { statements_per_second: 3 } });
  const portals = Array.from({ length: 40 }, (_, index) => `p${index}`);
  const boundAhead = [...portals.map((name) => bind('', [], name)), ...portals.map((name) => execute(name))];
  const bursts = { baker: [query('SELECT 1;'.repeat(40))], florist: [parse('', 'SELECT 1'), ...boundAhead, sync] };
  for (const [login, messages] of Object.entries(bursts)) {
    const replies = await (await connect(login)).exchange(...messages);
    expect(replies.slice(-2)).toEqual(['ERROR 53400', 'ready I']);
    expect(replies.filter((reply) => reply === 'SELECT 1').length).toBeGreaterThanOrEqual(3);
  }
});
