import pg from 'pg';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { ServerConnection } from '../../../src/pool/server-connection.js';
import { Outbox } from '../../../src/wire/outbox.js';
import { openProxiedDatabase } from '../../support/proxied-database.js';
import { bind, execute, oneShot, parse, query, sync } from '../../support/wire-client.js';

const CHECKED_AT_COMMIT = 'ALTER TABLE goods ADD UNIQUE (tenant_id, name) DEFERRABLE INITIALLY DEFERRED';

const PROTOCOLS = {
  simple: (sql) => [query(sql)],
  unnamed: (sql) => [oneShot(sql), sync],
  named: (sql) => [bind(sql), execute(), sync],
};

/** A pool of two, of which another tenant holds one, so that the next borrower must get the reader's. */
async function openBusyProxy(...databaseSettings) {
  const endedAhead = vi.spyOn(ServerConnection.prototype, 'endTransaction');
  onTestFinished(() => endedAhead.mockRestore());
  const proxied = await openProxiedDatabase({ pool_size: 2, sql: CHECKED_AT_COMMIT });
  const superuser = new pg.Client(proxied.database.superuserUrl);
  await superuser.connect();
  for (const setting of databaseSettings) await superuser.query(`ALTER DATABASE ${proxied.database.name} ${setting}`);
  await superuser.end();
  const [client, direct, holder] = [await proxied.connect(), await proxied.direct(), await proxied.connect('tailor')];
  for (const one of [client, direct])
    await one.exchange(parse('COMMIT', 'COMMIT'), parse('ROLLBACK', 'ROLLBACK'), sync);
  await holder.ask('BEGIN; TABLE goods');
  const begin = async (text, who = client) => [await who.ask('BEGIN'), await who.ask(text)][1];
  return { ...proxied, client, direct, holder, begin, endedAhead };
}

describe.each(Object.entries(PROTOCOLS))('%s statements', (_protocol, batch) => {
  test.each(['COMMIT', 'ROLLBACK'])('%s is answered as Postgres would, and frees the locks', async (ending) => {
    const { client, direct, begin, database, endedAhead } = await openBusyProxy();
    for (const who of [client, direct]) await begin('TABLE goods', who);
    expect(await client.exchange(...batch(ending))).toEqual(await direct.exchange(...batch(ending)));
    expect(endedAhead).toHaveBeenCalledExactlyOnceWith(ending, expect.anything());
    await database.owner.query('BEGIN; LOCK goods NOWAIT; COMMIT');
    expect(await client.ask('SELECT name FROM goods')).toBe('bread');
  });

  test('the COMMIT of a write waits for the server, and can fail', async () => {
    const { client, begin } = await openBusyProxy();
    await begin("INSERT INTO goods (name) VALUES ('bread')");
    await client.ask('TABLE goods');
    expect((await client.exchange(...batch('COMMIT'))).slice(-2)).toEqual(['ERROR 23505', 'ready I']);
  });
});

test("the next borrower is in a transaction of its own, and hears nothing of the reader's", async () => {
  const { client, connect, proxy, database, endedAhead } = await openBusyProxy();
  await client.ask('BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY');
  await client.ask('TABLE goods');
  await database.owner.query("UPDATE goods SET name = 'tulip' WHERE tenant_id = 2");
  const next = (await connect('florist')).exchange(query('UPDATE goods SET name = upper(name) RETURNING name'));
  await expect.poll(proxy.metrics).toContain('state="waiting"} 1');
  await client.ask('ROLLBACK');
  expect(await next).toEqual(['columns name:25', 'row TULIP', 'UPDATE 1', 'ready I']);
  expect(endedAhead).toHaveBeenCalledOnce();
});

test.each([
  'SELECT * FROM goods FOR SHARE',
  'SELECT pg_advisory_xact_lock(1)',
  "SELECT set_config('work_mem', '9MB', false)",
  "SELECT pg_notify('news', '')",
  'DECLARE held CURSOR WITH HOLD FOR TABLE goods',
  'SELECT first_good()',
  'SELECT 1 / 0',
])('after %s, the server ends the transaction', async (sql) => {
  const { client, begin, endedAhead } = await openBusyProxy();
  await begin(sql);
  expect((await client.exchange(query('COMMIT'))).at(-1)).toBe('ready I');
  expect(endedAhead).not.toHaveBeenCalled();
});

test('the client is not answered until the server has ended its transaction', async () => {
  const { client, holder, begin, endedAhead } = await openBusyProxy();
  await begin('TABLE goods');
  const unsent = vi.spyOn(Outbox.prototype, 'flushSoon').mockImplementationOnce(() => {});
  onTestFinished(() => unsent.mockRestore());
  const heard = client.received.length;
  client.send(query('COMMIT'));
  await holder.ask('SELECT 1');
  await holder.ask('SELECT 1');
  expect([endedAhead.mock.calls.length, client.received.length]).toEqual([1, heard]);
  endedAhead.mock.contexts[0].out.flush();
  expect(await client.read()).toEqual(['COMMIT', 'ready I']);
});

test.each([
  ['is lost', (out) => out.socket.destroy()],
  ['stays silent', () => {}],
])('the client is answered even if the server %s', async (_how, insteadOfSending) => {
  const { client, begin } = await openBusyProxy();
  await begin('TABLE goods');
  const unsent = vi.spyOn(Outbox.prototype, 'flushSoon').mockImplementationOnce(function () {
    insteadOfSending(this);
  });
  onTestFinished(() => unsent.mockRestore());
  expect(await client.exchange(query('COMMIT'))).toEqual(['COMMIT', 'ready I']);
  expect(await client.ask('SELECT name FROM goods')).toBe('bread');
});

test("a log line about the reader's COMMIT does not harm the next borrower", async () => {
  const { client, connect, proxy, begin, endedAhead } = await openBusyProxy(
    'SET log_statement = "all"',
    'SET client_min_messages = log',
  );
  await begin('TABLE goods');
  const next = (await connect('florist')).ask('SELECT name FROM goods');
  await expect.poll(proxy.metrics).toContain('state="waiting"} 1');
  await client.ask('COMMIT');
  expect(await next).toBe('FOREIGN rose');
  expect(endedAhead).toHaveBeenCalledOnce();
});

test('on a quiet pool there is nothing to gain, and the connection is kept to the end', async () => {
  const { client, holder, begin, endedAhead } = await openBusyProxy();
  await holder.ask('COMMIT');
  await begin('TABLE goods');
  await client.ask('COMMIT');
  expect(endedAhead).not.toHaveBeenCalled();
});
