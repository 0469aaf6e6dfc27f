import { expect, test } from 'vitest';
import { openProxiedDatabase } from '../support/proxied-database.js';
import { bind, closeStatement, execute, flush, oneShot, parse, query, sync } from '../support/wire-client.js';

test.each([
  ['a Query', query("INSERT INTO goods (name) VALUES ('late')")],
  ['a batch', Buffer.concat([oneShot("INSERT INTO goods (name) VALUES ('late')"), sync])],
])("%s does not run when its client's settings cannot be restored", async (_title, messages) => {
  const proxied = await openProxiedDatabase({ sql: 'CREATE TEXT SEARCH CONFIGURATION brief (COPY = simple);' });
  const [baker, florist] = [await proxied.connect(), await proxied.connect('florist')];
  expect(await baker.ask("SET default_text_search_config = 'public.brief'")).toBeUndefined();
  await florist.ask("SET timezone = 'Asia/Tokyo'");
  await proxied.database.owner.query('DROP TEXT SEARCH CONFIGURATION brief');
  const replies = await baker.exchange(messages);
  expect(await florist.ask('SHOW timezone')).toBe('Asia/Tokyo');
  expect((await proxied.database.owner.query("SELECT FROM goods WHERE name = 'late'")).rowCount).toBe(0);
  expect(replies).toEqual(['FATAL 22023', 'closed']);
});

test.each([
  ['idle', 'SELECT 1', 'bread'],
  ['in a transaction', 'BEGIN; SELECT 1', undefined],
  ['pinned', 'CREATE TEMP TABLE kept (n int)', undefined],
])('a server connection that is killed while %s ends only a client that needs it', async (_title, sql, after) => {
  const proxied = await openProxiedDatabase();
  const client = await proxied.connect();
  await client.ask(sql);
  await proxied.database.owner.query(`SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity
    WHERE datname = current_database() AND application_name = 'partywall'`);
  if (after) expect(await client.ask('SELECT name FROM goods')).toBe(after);
  else expect(await client.read()).toEqual([expect.stringMatching(/^FATAL/), 'closed']);
  expect(await (await proxied.connect('florist')).ask('SELECT name FROM goods')).toBe('FOREIGN rose');
});

test("a late cancel does not hit the connection's next client", async () => {
  const proxied = await openProxiedDatabase();
  const [baker, florist] = [await proxied.connect(), await proxied.connect('florist')];
  for (let round = 0; round < 30; round += 1) {
    const first = baker.ask(`SELECT pg_sleep(${round / 5000})`);
    const [, , answer] = await Promise.all([first, baker.cancel(), florist.ask('SELECT 1, pg_sleep(0.01)')]);
    expect(answer).toBe('1|');
  }
});

test.each([
  ['an error that was rolled back', [query('SAVEPOINT a; SELECT 1 / 0'), query('ROLLBACK TO a')], [execute('p'), sync]],
  ['nothing, by FETCH', [], [query('FETCH ALL FROM p')]],
])("a portal run after %s does not show another client's lastval", async (_title, between, run) => {
  const proxied = await openProxiedDatabase();
  await (await proxied.connect('florist')).ask("INSERT INTO goods (name) VALUES ('tulip')");
  const client = await proxied.connect();
  await client.ask('BEGIN');
  await client.exchange(parse('', 'SELECT lastval()'), bind('', [], 'p'), sync);
  for (const message of between) await client.exchange(message);
  expect(await client.exchange(...run)).toContain('ERROR 55000');
});

test('a portal bound behind a batch that fails still takes effect', async () => {
  const client = await (await openProxiedDatabase()).connect();
  await client.exchange(oneShot('SELECT 1 / 0'), sync, parse('', "SET statement_timeout = '7s'"), bind(), flush);
  await client.exchange(execute(), sync);
  expect(await client.ask('SHOW statement_timeout')).toBe('7s');
});

test('a skipped Close does not bring a statement that failed to life', async () => {
  const client = await (await openProxiedDatabase()).connect();
  await client.exchange(parse('s', 'SELECT nothing'), closeStatement('s'), sync);
  expect(await client.exchange(parse('s', 'SELECT 1'), sync)).toEqual(['parseComplete', 'ready I']);
});

test.each(['', 's'])('a client that pauses after preparing "%s" lets others have the connection', async (name) => {
  const proxied = await openProxiedDatabase();
  const [baker, florist] = [await proxied.connect(), await proxied.connect('florist')];
  baker.send(parse(name, 'SELECT name FROM goods WHERE id > $1'), flush);
  await baker.read('parseComplete');
  expect(await florist.ask('SELECT name FROM goods')).toBe('FOREIGN rose');
  const replies = await baker.exchange(bind(name, ['0']), execute(), sync);
  expect(replies).toEqual(['bindComplete', 'row bread', 'SELECT 1', 'ready I']);
});
