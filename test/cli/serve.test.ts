import { once } from 'node:events';
import { createServer } from 'node:net';
import pg from 'pg';
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { freePort } from '../../src/demo/scratch-postgres.js';
import { runCli, startCli, writeConfig } from '../support/cli.js';
import { createDatabase, type TestDatabase } from '../support/postgres.js';

let database: TestDatabase;
beforeAll(async () => {
  database = await createDatabase(
    "CREATE TABLE cakes AS SELECT * FROM (VALUES (1, 'ours'), (2, 'theirs')) v(tenant_id, name)",
  );
});
afterAll(() => database.drop());

const serveArgs = (settings, url = database.url) => [
  'serve',
  '--config',
  writeConfig({ databases: { main: { url } }, ...settings }),
];

async function expectOneLineFailure(args, cause) {
  const { status, stdout, stderr } = await runCli(args);
  expect(status).toBe(1);
  expect(stderr.trimEnd().split('\n')).toEqual([expect.stringContaining(cause)]);
  expect(stdout + stderr).not.toContain(new URL(database.url).password);
}

test.each(['SIGINT', 'SIGTERM'])('it serves, logs JSON, and exits 0 at %s with a client connected', async (signal) => {
  const port = await freePort();
  const { child, finished } = startCli(serveArgs({ listen: `127.0.0.1:${port}` }));
  const client = await vi.waitFor(async () => {
    const attempt = new pg.Client(`postgres://bakery:pw@127.0.0.1:${port}/any`).on('error', () => {});
    await attempt.connect();
    return attempt;
  }, 20_000);
  expect((await client.query('SELECT name FROM cakes')).rows).toEqual([{ name: 'ours' }]);

  child.kill(signal);
  const { status, stdout, stderr } = await finished;
  expect({ status, stderr }).toEqual({ status: 0, stderr: '' });
  const log = stdout.trimEnd().split('\n');
  expect(log.map((line) => JSON.parse(line))).toContainEqual(expect.objectContaining({ msg: 'stopping', signal }));
});

test.each(['listen', 'http'])('a %s port in use is one line', async (key) => {
  const squatter = createServer().listen(0, '127.0.0.1');
  onTestFinished(() => void squatter.close());
  await once(squatter, 'listening');
  const address = `127.0.0.1:${squatter.address().port}`;
  await expectOneLineFailure(serveArgs({ [key]: address }), address);
});

test('an unreachable database is one line, without its password', async () => {
  const url = Object.assign(new URL(database.url), { port: await freePort() });
  await expectOneLineFailure(serveArgs({}, url.href), url.port);
});
