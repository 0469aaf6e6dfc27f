import { expect, test, vi } from 'vitest';
import { migrating, sqlFile } from '../../support/migrating.js';

const TABLE = { 'tenant/1_t.sql': sqlFile('CREATE TABLE t (n int);') };

/** Starts a command, and ends it with `signal` once one of its statements waits for a lock. */
async function killWhenBlocked({ start, column }, args, signal = 'SIGKILL') {
  const run = start(...args);
  const waiting = `SELECT count(*)::int FROM pg_locks WHERE NOT granted AND pg_backend_pid() = ANY (pg_blocking_pids(pid))`;
  await vi.waitFor(async () => expect(await column(waiting)).toEqual([1]), 20_000);
  run.child.kill(signal);
  await run.finished;
}

test('a killed run is resumed, and applies each file once', async () => {
  const project = await migrating(TABLE);
  const { up, write, column, start } = project;
  await up();
  write('tenant/2_row.sql', sqlFile('CREATE TABLE half (); INSERT INTO t VALUES (1);'));
  await column('BEGIN');
  await column('LOCK tenant_elm.t');
  await killWhenBlocked(project, ['up', '--jobs', '1']);
  await column('COMMIT');

  expect(await start('status', '--check').finished).toMatchObject({ status: 1 });
  expect(await start('up').finished).toMatchObject({
    status: 0,
    stdout: 'tenant elm: applied tenant/2_row\napplied 1 migration\n',
  });
  expect(await column('TABLE tenant_ash.t UNION ALL TABLE tenant_elm.t')).toEqual([1, 1]);
});

test.each([
  ['goes on', 'SELECT'],
  ['dies too', 'SELECT pg_terminate_backend(pid) FROM pg_locks WHERE pg_backend_pid() = ANY (pg_blocking_pids(pid))'],
])('a run killed in a concurrent index build that %s ends with one valid index', async (_, sql) => {
  const project = await migrating(TABLE);
  const { up, write, column } = project;
  await up();
  write(
    'tenant/2_i.sql',
    sqlFile('INSERT INTO t VALUES (1); CREATE INDEX CONCURRENTLY ON t (n);', '', 'transaction:false'),
  );
  await column('BEGIN');
  await column('INSERT INTO tenant_ash.t VALUES (2)');
  await killWhenBlocked(project, ['up', '--tenant', 'ash']);
  await column(sql);
  await column('ROLLBACK');

  expect(await up({ tenant: 'ash' })).toEqual([{ kind: 'tenant', name: 'ash', files: ['tenant/2_i'] }]);
  expect(await column('TABLE tenant_ash.t')).toEqual([1]);
  expect(await column("SELECT indisvalid FROM pg_index WHERE indrelid = 'tenant_ash.t'::regclass")).toEqual([true]);
});

test('the scratch schema goes at an interrupt, or with the run after a kill', async () => {
  const project = await migrating({ 'tenant/1_wait.sql': sqlFile('SELECT pg_advisory_xact_lock(1);') });
  const { column, start } = project;
  const scratches = () => column("SELECT nspname FROM pg_namespace WHERE nspname LIKE 'partywall_scratch%'");
  await column('SELECT pg_advisory_lock(1)');
  await killWhenBlocked(project, ['snapshot'], 'SIGINT');
  expect(await scratches()).toEqual([]);
  await killWhenBlocked(project, ['snapshot']);
  expect(await scratches()).toHaveLength(1);
  await column('SELECT pg_advisory_unlock(1)');
  expect(await start('snapshot').finished).toMatchObject({ status: 0 });
  expect(await scratches()).toEqual([]);
});
