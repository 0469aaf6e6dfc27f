import { expect, test, vi } from 'vitest';
import { errors, migrating, sqlFile } from '../../support/migrating.js';

const PATIENTLY = { timeout: 30_000, interval: 20 };

async function blocked(file: string) {
  const fleet = await migrating({ 'shared/1_a.sql': file }, { tenants: {} });
  await fleet.column('CREATE TABLE t (n int); CREATE TABLE log (n int)');
  const holder = await fleet.connect();
  await holder.query("SET application_name = 'report'; BEGIN; TABLE t");
  const waiting = () => fleet.column("SELECT pid FROM pg_locks WHERE relation = 't'::regclass AND NOT granted");
  return { ...fleet, holder, waits: () => vi.waitFor(async () => expect(await waiting()).toHaveLength(1), PATIENTLY) };
}

test.each([
  ['SET lock_timeout = 0; INSERT INTO log VALUES (1); ALTER TABLE t ADD x int;', ''],
  ['INSERT INTO log VALUES (1); ALTER TABLE t ADD x int;', 'transaction:false'],
  ['INSERT INTO log VALUES (1); VACUUM FULL t;', 'transaction:false'],
])('a reader gets past a file that waits, and nothing runs twice: %s %s', async (sql, options) => {
  const { up, holder, waits, column } = await blocked(sqlFile(sql, '', options));
  const running = up();
  await waits();
  expect(await column('SELECT count(*)::int FROM t')).toEqual([0]);
  await holder.query('COMMIT');
  expect(errors(await running)).toEqual([]);
  expect(await column('TABLE log')).toEqual([1]);
});

test('at its bound, it names who blocks it', async () => {
  const { up } = await blocked(sqlFile('ALTER TABLE t ADD x int;'));
  expect(errors(await up({ lockWaitMs: 1 }))).toEqual([
    expect.stringMatching(/1_a.sql:2:.*user owner, report, idle in/s),
  ]);
});

test("a file's own lock_timeout is its whole wait", async () => {
  const { up } = await blocked(sqlFile("SET lock_timeout = '10ms'; ALTER TABLE t ADD x int;"));
  expect(errors(await up())).toEqual([expect.stringMatching(/\(55P03\)$/)]);
});

test('Ctrl-C stops the statement on the server', async () => {
  const sql = 'SET client_connection_check_interval = 0; CREATE TABLE t (); SELECT pg_sleep(100);';
  const { start, column, tables, down } = await migrating({ 'tenant/1_a.sql': sqlFile(sql) });
  const sleepers = () =>
    column("SELECT pid FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'PgSleep'");
  const { child, finished } = start('up');
  await vi.waitFor(async () => expect(await sleepers()).toHaveLength(2), PATIENTLY);
  child.kill('SIGINT');
  expect(await finished).toMatchObject({ status: 1, stderr: expect.stringContaining('tenant elm: interrupted') });
  expect([await sleepers(), await tables()]).toEqual([[], []]);
  expect(await down()).toMatchObject([{ passedOver: '1' }, { passedOver: '1' }]);
});
