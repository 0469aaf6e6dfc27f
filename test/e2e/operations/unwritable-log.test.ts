import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, existsSync, openSync } from 'node:fs';
import { Writable } from 'node:stream';
import pg from 'pg';
import { expect, onTestFinished, test, vi } from 'vitest';
import { LogOutput } from '../../../src/telemetry/log-output.js';
import { writeConfig } from '../../support/cli.js';
import { freePort } from '../../support/free-port.js';
import { createDatabase } from '../../support/postgres.js';

const LOGIN = 'x'.repeat(5000);

async function serveWithLog(stdout, workers) {
  const database = await createDatabase('CREATE TABLE cakes (tenant_id int)');
  const [port, httpPort] = [await freePort(), await freePort()];
  const addresses = { listen: `127.0.0.1:${port}`, http: `127.0.0.1:${httpPort}` };
  const file = writeConfig({
    ...addresses,
    workers,
    logins: { [LOGIN]: { password: 'pw', tenant: 'bakery' } },
    databases: { main: { url: database.url } },
  });
  const child = spawn('dist/cli/main.js', ['serve', '--config', file], { stdio: ['ignore', stdout, 'ignore'] });
  onTestFinished(async () => {
    child.kill('SIGKILL');
    await database.drop();
  });
  const metrics = async () => (await fetch(`http://${addresses.http}/metrics`)).text();
  await vi.waitFor(async () => expect((await fetch(`http://${addresses.http}/readyz`)).ok).toBe(true), 30_000);
  async function visit() {
    const client = new pg.Client(`postgres://${LOGIN}:pw@127.0.0.1:${port}/any`).on('error', () => {});
    await client.connect();
    return client;
  }
  const stop = () => child.kill('SIGTERM') && once(child, 'exit');
  return { child, metrics, visit, stop };
}

test.skipIf(!existsSync('/dev/full')).each([1, 2])(
  'on a full disk, %i worker(s) serve, count the lost lines, and stop',
  async (workers) => {
    const full = openSync('/dev/full', 'w');
    onTestFinished(() => closeSync(full));
    const { metrics, visit, stop } = await serveWithLog(full, workers);
    expect((await (await visit()).query('TABLE cakes')).rows).toEqual([]);
    expect(await metrics()).toMatch(/^partywall_log_lines_dropped_total [1-9]/m);
    expect(await stop()).toEqual([0, null]);
  },
);

test.each([1, 2])('with a reader that has stalled, %i worker(s) serve and stop', async (workers) => {
  const { child, visit, stop } = await serveWithLog('pipe', workers);
  child.stdout.pause();
  const client = await visit();
  // Each refusal is logged with the login's name, so these are far more than a pipe holds.
  for (let refusals = 0; refusals < 100; refusals++) await expect(client.query('TABLE pg_authid')).rejects.toThrow();
  expect((await client.query('TABLE cakes')).rows).toEqual([]);
  expect(await stop()).toEqual([0, null]);
});

test('lines for a stalled reader are kept up to a bound, and flow again once it reads', () => {
  const waiting = [];
  const stream = new Writable({ write: (_line, _encoding, done) => waiting.push(done) });
  const output = new LogOutput(() => stream);
  const megabyte = `${'x'.repeat(2 ** 20)}\n`;
  for (let lines = 0; lines < 10; lines++) output.write(megabyte);
  expect(output.dropped).toBe(6);
  while (waiting.length > 0) waiting.pop()();
  output.write(megabyte);
  expect([output.dropped, waiting.length]).toEqual([6, 1]);
});
