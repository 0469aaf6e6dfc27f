import { expect, onTestFinished, test } from 'vitest';
import { openOwnRoles } from '../../support/own-roles.js';
import { startTestProxy } from '../../support/proxy.js';
import { bind, execute, oneShot, parse, query, sync, WireClient } from '../../support/wire-client.js';

const first = async (client, text, values?) => (await client.query({ text, values, rowMode: 'array' })).rows[0][0];
const run = (body) => `DO $$ BEGIN ${body}; END $$`;

/** Two clients of one tenant, who take turns on a pool of one. */
async function openPair(kind = 'database') {
  const opened = await openOwnRoles();
  opened.settings.databases.main.pool_size = 1;
  await opened.create('green', kind);
  const [mine, other] = [await opened.connect('green'), await opened.connect('green')];
  return { mine, other };
}

test('the settings that a function changes stay with its client, and reach no other', async () => {
  const { mine, other } = await openPair();
  await mine.query(`CREATE SCHEMA jobs; CREATE TABLE jobs.queue (n int); CREATE FUNCTION public.log_in(id text) RETURNS text
    LANGUAGE sql AS $$ SELECT set_config('app.user_id', id, false) $$`);
  await mine.query('SELECT log_in($1)', ['7']);
  await mine.query(
    run(`SET work_mem = '5MB'; SET search_path = jobs; SET statement_timeout = '9s'; SET ROLE pg_database_owner;
      SET LOCAL DateStyle = German`),
  );
  const shown = (client) =>
    first(
      client,
      `SELECT concat_ws(' ', current_setting('app.user_id', true), current_setting('work_mem'), current_schema,
        current_setting('statement_timeout'), current_setting('role'), current_setting('DateStyle'))`,
    );
  await mine.query(run("PERFORM set_config('app' || '.unseen', 'x', false)"));
  expect(await first(other, "SELECT current_setting('app.unseen', true)")).toBe('');
  expect(await shown(other)).toBe(' 4MB public 30s none ISO, MDY');
  await mine.query(run('RESET ROLE'));
  expect(await shown(other)).toBe(' 4MB public 30s none ISO, MDY');
  expect(await shown(mine)).toBe('7 5MB jobs 9s none ISO, MDY');

  await mine.query(run('SET standard_conforming_strings = off'));
  expect(await first(mine, String.raw`SELECT '\'`)).toBe('\\');
  await mine.query(run('SET client_encoding = LATIN1'));
  expect([await first(other, 'SHOW client_encoding'), await first(mine, 'SHOW client_encoding')]).toEqual([
    'UTF8',
    'LATIN1',
  ]);
});

test('what a function leaves that cannot move keeps the connection, until it is gone', async () => {
  const { mine, other } = await openPair('schema');
  await mine.query(`CREATE TABLE done (step text);
    CREATE FUNCTION run(sql text) RETURNS void LANGUAGE plpgsql AS $$ BEGIN EXECUTE sql; END $$`);
  for (const [make, remove] of [
    ['CREATE TYPE pg_temp.mood AS ENUM ()', "SELECT run('DROP TYPE pg_temp.mood')"],
    ['CREATE TEMP TABLE scratch ()', 'DROP TABLE scratch'],
    ['DECLARE held CURSOR WITH HOLD FOR SELECT 1', 'CLOSE held'],
    ['SELECT pg_advisory_lock(1)', 'SELECT pg_advisory_unlock_all()'],
    ['PREPARE inside AS SELECT 1', 'DISCARD ALL'],
  ]) {
    await mine.query('SELECT run($1)', [make]);
    const waiting = first(other, 'SELECT count(*)::int FROM done WHERE step = $1', [make]);
    await mine.query('SELECT pg_sleep(0.03)');
    await mine.query('INSERT INTO done VALUES ($1)', [make]);
    await mine.query(remove);
    expect(await waiting, make).toBe(1);
  }
});

test("sequences, prepared statements and commits inside a function work as in one's own session", async () => {
  const { mine, other } = await openPair('schema');
  await mine.query(`CREATE SEQUENCE tick; CREATE TABLE notes (note int);
    CREATE FUNCTION draw() RETURNS bigint LANGUAGE sql AS $$ SELECT nextval('tick') $$`);
  await mine.query('SELECT draw()');
  expect(await first(mine, 'SELECT lastval()')).toBe('1');
  await expect(other.query('SELECT lastval()')).rejects.toMatchObject({ code: '55000' });

  const named = { name: 'one', text: 'SELECT 1 AS one' };
  await other.query(named);
  await mine.query(run("EXECUTE 'DEALLOCATE ALL'"));
  expect((await other.query(named)).rows).toEqual([{ one: 1 }]);

  await mine.query(run('INSERT INTO notes VALUES (1); COMMIT; INSERT INTO notes VALUES (2); ROLLBACK'));
  expect(await first(other, 'SELECT sum(note)::int FROM notes')).toBe(1);

  const insert = () => first(mine, 'INSERT INTO notes VALUES ($1) RETURNING note::text', ['007']);
  for (const _ of [1, 2, 3, 4]) expect(await insert()).toBe('7');
  await other.query(run('ALTER TABLE notes ALTER note TYPE text'));
  expect(await insert()).toBe('007');
});

test("the proxy's questions never show among the replies, however the client pipelines", async () => {
  const { create, database, settings } = await openOwnRoles();
  await create('green', 'schema');
  const proxy = await startTestProxy(database, settings);
  const clients = [await WireClient.connect(proxy.port, 'green'), await WireClient.direct(database)];
  onTestFinished(async () => {
    for (const client of clients) client.end();
    await proxy.close();
  });
  const step = (sql) => [parse('', sql), bind(), execute()];
  const batches = [
    [
      query("SET work_mem = '6MB'"),
      query(run("SET work_mem = '7MB'")),
      query('SHOW work_mem'),
      [oneShot('SELECT 1'), sync],
    ],
    [[...step('BEGIN'), ...step('SELECT 1 / 0'), ...step('COMMIT'), sync], query('SELECT 2'), query('ROLLBACK')],
    [query('BEGIN'), query(run("SET work_mem = '8MB'")), query('ROLLBACK AND CHAIN'), query('COMMIT')],
    [[...step('SELECT 1 / 0'), query('SELECT 3'), sync], query('SHOW work_mem')],
    [query('BEGIN; SELECT 4'), [...step('COMMIT'), ...step('BEGIN'), ...step('SELECT 5'), sync], query('END')],
  ];
  const replies = await Promise.all(
    clients.map(async (client) => {
      await client.ask('SELECT 0');
      const heard = [];
      for (const pipeline of batches) {
        client.send(...pipeline.flat());
        for (const _ of pipeline) heard.push(await client.read());
      }
      return heard;
    }),
  );
  expect(replies[0]).toEqual(replies[1]);
});
