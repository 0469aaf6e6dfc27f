import { expect, test } from 'vitest';
import { openProxiedDatabase, useProxiedDatabase } from '../../support/proxied-database.js';
import { bind, execute, oneShot, parse, query, sync } from '../../support/wire-client.js';

const common = useProxiedDatabase();

const PROBE =
  "SELECT current_setting('work_mem'), current_setting('TimeZone'), coalesce(current_setting('app.user', true), '')";

test.each([
  ["SET work_mem = '9MB'", "SET TIME ZONE 'Asia/Tokyo'", "SELECT set_config('app.user', 'zoë' || 1, false)"],
  ["BEGIN; SET work_mem = '9MB'", "SAVEPOINT s; SET TimeZone = 'Asia/Tokyo'", 'ROLLBACK TO s', 'COMMIT'],
  ["BEGIN; SET LOCAL work_mem = '9MB'", 'COMMIT'],
  ["SET work_mem = '9MB'; SELECT 1 / 0"],
  ["SET work_mem = '9MB'", "SET TimeZone = 'Asia/Tokyo'", 'RESET TimeZone', 'RESET ALL'],
])('settings follow their client and no other: %s …', async (...statements) => {
  const { connect, direct } = common;
  const startup = { options: '-c work_mem=7MB -c TimeZone=Europe/Oslo' };
  const [client, plain, other] = [await connect('baker', startup), await direct(startup), await connect('florist')];
  const untouched = await other.ask(PROBE);
  for (const sql of statements) {
    const replies = await client.exchange(query(sql));
    expect(replies).toEqual(await plain.exchange(query(sql)));
    if (replies.at(-1) === 'ready I') expect(await other.ask(PROBE)).toBe(untouched);
    expect(await client.ask(PROBE)).toBe(await plain.ask(PROBE));
  }
});

test.each(['ROLLBACK', 'BEGIN; ROLLBACK', 'RESET search_path', 'RESET ALL', "SET search_path = ''; RESET ALL"])(
  "a function never meets the last tenant's search_path after %s",
  async (sql) => {
    const { connect } = await openProxiedDatabase({
      sql: "CREATE SCHEMA tenant_cobbler; CREATE TABLE tenant_cobbler.goods AS SELECT 'boot' AS name",
      tenants: { tailor: { isolation: 'schema' }, cobbler: { isolation: 'schema' } },
    });
    const [tailor, cobbler] = [await connect('tailor'), await connect('cobbler')];
    expect(await tailor.ask('SELECT first_good()')).toBe('FOREIGN suit');
    expect(await cobbler.ask(`${sql}; SELECT first_good()`)).toBe('boot');
  },
);

test('a search_path that was rolled back does not hold for what was pipelined behind it', async () => {
  const client = await (
    await openProxiedDatabase({
      sql: "CREATE SCHEMA archive; CREATE TABLE archive.goods AS SELECT 1 AS tenant_id, 'crumb' AS name",
    })
  ).connect();
  client.send(
    oneShot('SET search_path = archive'),
    oneShot('SELECT name FROM goods'),
    oneShot('SELECT 1 / 0'),
    sync,
    query('SELECT name FROM goods'),
  );
  expect(await client.read()).toContain('row crumb');
  expect(await client.read()).toContain('row bread');
});

test('a setting named by a parameter is checked like any other', async () => {
  const client = await common.connect();
  const set = (name, value) => client.exchange(oneShot('SELECT set_config($1, $2, false)', [name, value]), sync);
  expect(await set('ROLE', 'owner')).toContain('ERROR 42501');
  expect(await set('search_path', 'tenant_tailor')).toContain('ERROR 42501');
  expect(await set('statement_timeout', '2000')).toContain('row 2000');
  expect(await client.ask('SHOW statement_timeout')).toBe('2s');
});

test('a literal keeps the time zone that it was prepared in, on any server connection', async () => {
  const { connect } = await openProxiedDatabase({ pool_size: 2 });
  const [client, other] = [await connect('baker', { TimeZone: 'Asia/Tokyo' }), await connect('florist')];
  await client.exchange(
    parse('s', "SELECT extract(epoch FROM timestamptz '1970-01-02')::int, current_setting('TimeZone')"),
    sync,
  );
  await other.ask('BEGIN; SELECT 1');
  await client.ask("SET TimeZone = 'UTC'");
  expect(await client.exchange(bind('s'), execute(), sync)).toContain('row 54000|UTC');
});

test("a condition that fails on another tenant's row does not quote it", async () => {
  const client = await (
    await openProxiedDatabase({ sql: "UPDATE goods SET name = 'FOREIGN (' WHERE id = 2" })
  ).connect();
  await client.ask('SELECT 1 FROM goods WHERE pg_size_bytes(name) IS NULL');
  expect(client.lastError.code).toBe('22023');
  expect(client.lastError.message).toContain('withheld');
  expect(Buffer.concat(client.received).toString()).not.toContain('FOREIGN');
});
