import { serialize } from 'pg-protocol';
import { expect, test } from 'vitest';
import { runCli, writeConfig } from '../../support/cli.js';
import { serveWithWorkers } from '../../support/serve-with-workers.js';
import { query, startupPacket, WireClient } from '../../support/wire-client.js';

const askEach = (clients, sql) => Promise.all(clients.map((client) => client.ask(sql)));
const STATEMENTS = 'statements_total{tenant="bakery"}';

async function saltOf(port, user) {
  const client = WireClient.open(port);
  client.send(startupPacket({ user }));
  await client.next();
  client.send(serialize.sendSASLInitialResponseMessage('SCRAM-SHA-256', 'n,,n=,r=abcdefghijklmnopqrstuvwx'));
  const { data } = await client.next();
  client.end();
  return data.match(/,s=([^,]+)/)[1];
}

test('workers act as one proxy: a cancel reaches its session, salts agree, and a limit is shared', async () => {
  const proxy = await serveWithWorkers({ limits: { connections: 2 } });
  const [client, sibling] = await proxy.connectToEach();
  const sleepers = "SELECT FROM pg_stat_activity WHERE wait_event = 'PgSleep' AND datname = current_database()";
  // One cancel request lands on each worker.
  for (const _ of [0, 1]) {
    const answer = client.ask('SELECT pg_sleep(20)');
    await expect.poll(async () => (await proxy.database.owner.query(sleepers)).rowCount).toBe(1);
    await client.cancel();
    expect(await answer).toBe('ERROR 57014');
  }
  const answer = client.ask('SELECT pg_sleep(20)');
  await expect.poll(async () => (await proxy.database.owner.query(sleepers)).rowCount).toBe(1);
  expect(await sibling.ask(`SELECT pg_cancel_backend(${client.key.processID})`)).toBe('t');
  expect(await answer).toBe('ERROR 57014');
  expect(await saltOf(proxy.port, 'nobody')).toBe(await saltOf(proxy.port, 'nobody'));
  for (const _ of [0, 1]) await expect(proxy.connect()).rejects.toMatchObject({ code: '53300' });
});

test('a reload reaches every worker, and replacements keep the config in force, the port and the counts', async () => {
  const proxy = await serveWithWorkers();
  const clients = await proxy.connectToEach();
  expect(await askEach(clients, 'TABLE units')).toEqual(['kg', 'kg']);
  expect(await proxy.metric(STATEMENTS)).toBe(2);
  expect(await proxy.metric('client_connections{state="idle"}')).toBe(2);

  await proxy.reload({ tables: { units: 'hidden' } });
  await proxy.reload({ databases: { main: { url: 'postgres://x@127.0.0.1:1/x' } } });
  await proxy.reload({ tenant_colum: 'x' });
  expect(await askEach(clients, 'TABLE units')).toEqual(['ERROR 42501', 'ERROR 42501']);
  expect(await proxy.metric('config_reloads_total{result="applied"}')).toBe(1);
  expect(await proxy.metric('config_reloads_total{result="failed"}')).toBe(2);

  const before = await proxy.metric(STATEMENTS);
  for (const pid of proxy.workerPids()) process.kill(pid, 'SIGKILL');
  await expect.poll(async () => (await proxy.get('/readyz')).status).toBe(503);
  await expect.poll(() => proxy.workerPids().length).toBe(4);
  expect((await proxy.get('/readyz')).status).toBe(200);
  const later = await proxy.connectToEach();
  expect(await askEach(later, 'SELECT name FROM goods')).toEqual(['bread', 'bread']);
  expect(await proxy.metric(STATEMENTS)).toBe(before + 2);
  expect(await proxy.metric('client_connections{state="idle"}')).toBe(2);
  expect(await askEach(later, 'TABLE units')).toEqual(['ERROR 42501', 'ERROR 42501']);
});

test('SIGTERM lets a transaction on each worker commit, and exits with 0', async () => {
  const proxy = await serveWithWorkers();
  const clients = await proxy.connectToEach();
  await askEach(clients, "BEGIN; INSERT INTO goods (name) VALUES ('bun')");
  const idle = await proxy.connectToEach();
  proxy.child.kill('SIGTERM');
  for (const client of idle) expect(await client.read()).toEqual(['FATAL 57P01', 'closed']);
  expect((await proxy.get('/readyz')).status).toBe(503);
  for (const client of clients) expect(await client.exchange(query('COMMIT'))).toEqual(['COMMIT', 'ready I']);
  expect(await proxy.finished).toMatchObject({ status: 0, stderr: '' });
  expect((await proxy.database.owner.query('TABLE goods')).rowCount).toBe(3);
});

test('tenant labels are bounded over all workers, which end when the primary dies', async () => {
  const proxy = await serveWithWorkers({
    metrics: { tenant_labels: 1 },
    tenants: { bakery: { id: 1 }, dairy: { id: 2 } },
    logins: { app: { password: 'pw', tenants: ['bakery', 'dairy'], choose_by: ['user'] } },
  });
  const clients = await proxy.connectToEach('app.bakery');
  await clients[0].ask('TABLE goods');
  expect(await proxy.metric(STATEMENTS)).toBe(1);
  await askEach(await proxy.connectToEach('app.dairy'), 'TABLE goods');
  await clients[1].ask('TABLE goods');
  expect(await proxy.metric(STATEMENTS)).toBe(2);
  expect(await proxy.metric('statements_total{tenant="pg_other"}')).toBe(2);

  proxy.child.kill('SIGKILL');
  for (const client of clients) expect(await client.read()).toEqual(['closed']);
  // The workers hold the same output pipes, which close only when all have ended.
  await proxy.finished;
});

test('a failure to start is one line, however many workers meet it', async () => {
  const { status, stdout, stderr } = await runCli(['serve', '--config', writeConfig({ workers: 2 })]);
  expect({ status, stdout }).toEqual({ status: 1, stdout: '' });
  expect(stderr).toMatch(/^partywall: cannot connect to the database at 127.0.0.1:1.*\n$/);
});
