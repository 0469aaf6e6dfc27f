import { expect, test } from 'vitest';
import { openProxiedDatabase } from '../../support/proxied-database.js';
import { oneShot, sync } from '../../support/wire-client.js';

const ask = (client, sql, values = []) => client.exchange(oneShot(sql, values), sync);
const PREPARED = `CREATE FUNCTION prepared(text) RETURNS bigint LANGUAGE sql STABLE
  AS $$ SELECT coalesce(sum(generic_plans + custom_plans), 0)::bigint FROM pg_prepared_statements WHERE statement LIKE $1 $$;`;

async function openWithCounter() {
  const proxied = await openProxiedDatabase({ sql: PREPARED, functions: { trusted: ['prepared'] } });
  const client = await proxied.connect();
  return { ...proxied, client, runsOf: async (pattern) => Number(await client.ask(`SELECT prepared('${pattern}')`)) };
}

test('an unnamed statement that is sent often becomes one prepared statement for all tenants', async () => {
  const { client, connect, runsOf } = await openWithCounter();
  const florist = await connect('florist');
  for (let round = 0; round < 6; round += 1) {
    expect(await ask(client, 'SELECT name FROM goods WHERE id > $1', ['0'])).toEqual([
      'parseComplete',
      'bindComplete',
      'columns name:25',
      'row bread',
      'SELECT 1',
      'ready I',
    ]);
    expect(await ask(florist, 'SELECT name FROM goods WHERE id > $1', ['0'])).toContain('row FOREIGN rose');
  }
  expect(await runsOf('SELECT name FROM%')).toBeGreaterThanOrEqual(6);
});

test.each(['', 'BEGIN'])('a change to its table does not show that it was prepared (after "%s")', async (opening) => {
  const { client, database } = await openWithCounter();
  for (let round = 0; round < 5; round += 1) await ask(client, 'TABLE goods');
  await client.ask(opening);
  await database.owner.query('ALTER TABLE goods ADD price int DEFAULT 3');
  expect(await ask(client, 'TABLE goods')).toEqual([
    'parseComplete',
    'bindComplete',
    'columns id:23|tenant_id:23|name:25|price:23',
    'row 1|1|bread|3',
    'SELECT 1',
    opening ? 'ready T' : 'ready I',
  ]);
});

test('a bad parameter fails once, as it would have', async () => {
  const { client } = await openWithCounter();
  const insert = (id) => ask(client, 'INSERT INTO goods (id) VALUES ($1)', [id]);
  for (const id of ['11', '12', '13', '14']) await insert(id);
  expect(await insert('x')).toEqual(['parseComplete', 'ERROR 22P02', 'ready I']);
  expect(await insert('14')).toEqual(['parseComplete', 'bindComplete', 'noData', 'ERROR 23505', 'ready I']);
  expect(await client.ask('SELECT count(*) FROM goods')).toBe('5');
});

test('a statement that keeps running long is planned afresh for that tenant', async () => {
  const { client, runsOf } = await openWithCounter();
  for (let round = 0; round < 10; round += 1) await ask(client, 'SELECT pg_sleep(0.03) FROM goods');
  // Three runs demote it, and on a busy machine it may be tried again.
  expect(await runsOf('%pg_sleep%')).toBeLessThanOrEqual(6);
});
