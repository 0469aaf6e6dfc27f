import pg from 'pg';
import { describe, expect, test } from 'vitest';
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
  const proxied = await openProxiedDatabase({ pool_size: 2, sql: CHECKED_AT_COMMIT });
  const superuser = new pg.Client(proxied.database.superuserUrl).on('error', () => {});
  await superuser.connect();
  for (const setting of databaseSettings) await superuser.query(`ALTER DATABASE ${proxied.database.name} ${setting}`);
  await superuser.end();
  const [client, direct, holder] = [await proxied.connect(), await proxied.direct(), await proxied.connect('tailor')];
  for (const one of [client, direct])
    await one.exchange(parse('COMMIT', 'COMMIT'), parse('ROLLBACK', 'ROLLBACK'), sync);
  await holder.ask('BEGIN; TABLE goods');
  const begin = async (text, who = client) => [await who.ask('BEGIN'), await who.ask(text)][1];
  return { ...proxied, client, direct, holder, begin };
}

describe.each(Object.entries(PROTOCOLS))('%s statements', (_protocol, batch) => {
  test.each(['COMMIT', 'ROLLBACK'])('%s is answered as Postgres would, and frees the locks', async (ending) => {
    const { client, direct, begin, database } = await openBusyProxy();
    for (const who of [client, direct]) await begin('TABLE goods', who);
    expect(await client.exchange(...batch(ending))).toEqual(await direct.exchange(...batch(ending)));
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
  const { client, connect, proxy, database } = await openBusyProxy();
  await client.ask('BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY');
  await client.ask('TABLE goods');
  await database.owner.query("UPDATE goods SET name = 'tulip' WHERE tenant_id = 2");
  const next = (await connect('florist')).exchange(query('UPDATE goods SET name = upper(name) RETURNING name'));
  await expect.poll(proxy.metrics).toContain('state="waiting"} 1');
  await client.ask('ROLLBACK');
  expect(await next).toEqual(['columns name:25', 'row TULIP', 'UPDATE 1', 'ready I']);
});

test.each([
  'SELECT * FROM goods FOR SHARE',
  'SELECT pg_advisory_xact_lock(1)',
  "SELECT set_config('work_mem', '9MB', false)",
  "SELECT pg_notify('news', '')",
  'DECLARE held CURSOR WITH HOLD FOR TABLE goods',
  'SELECT first_good()',
  'SELECT 1 / 0',
])('after %s, COMMIT ends the transaction', async (sql) => {
  const { client, begin } = await openBusyProxy();
  await begin(sql);
  expect((await client.exchange(query('COMMIT'))).at(-1)).toBe('ready I');
});

test("a log line about the reader's COMMIT does not harm the next borrower", async () => {
  const { client, connect, proxy, begin } = await openBusyProxy(
    'SET log_statement = "all"',
    'SET client_min_messages = log',
  );
  await begin('TABLE goods');
  const next = (await connect('florist')).ask('SELECT name FROM goods');
  await expect.poll(proxy.metrics).toContain('state="waiting"} 1');
  await client.ask('COMMIT');
  expect(await next).toBe('FOREIGN rose');
});
