import { expect, onTestFinished, test } from 'vitest';
import { connectDirectly } from '../../../src/catalog/direct-connection.js';
import { openSession } from '../../../src/pool/server-login.js';
import { SettingValues } from '../../../src/pool/settings.js';
import { parseEndpoint } from '../../../src/wire/endpoint.js';
import { runCli, scratchFolder, writeConfig } from '../../support/cli.js';
import { startMockPooler } from '../../support/mock-pooler.js';
import { createDatabase } from '../../support/postgres.js';
import { startTestProxy } from '../../support/proxy.js';

const REFUSAL = /pooler in transaction or statement mode.*session mode/s;
const tenants = { baker: { id: 1 } };

async function behind(mode, size?) {
  const database = await createDatabase("CREATE TABLE goods AS SELECT 1 AS tenant_id, 'bread' AS name");
  onTestFinished(database.drop);
  return { ...database, url: (await startMockPooler(database.url, mode, size)).url };
}

test.each([
  ['latest', 1],
  ['latest', 4],
  ['rotating', 2],
  ['rotating', 3],
])('an idle pooler that lends the %s of %i backends is refused', async (mode, size) => {
  const database = await behind(mode, size);
  await expect(startTestProxy(database, { tenants })).rejects.toThrow(REFUSAL);
  await expect(openSession(parseEndpoint(database.url), SettingValues.NONE)).rejects.toThrow(REFUSAL);
});

test('a pooler in session mode serves, and is not taken to have passed the startup settings on', async () => {
  const proxy = await startTestProxy(await behind('session'), { tenants });
  onTestFinished(proxy.close);
  const { rows } = await (await proxy.connect('baker')).query('SELECT name FROM goods');
  expect(rows).toMatchObject([{ name: 'bread' }]);
  const server = await openSession(parseEndpoint((await behind('session')).url), SettingValues.NONE);
  server.close();
  expect(server.context).toBeUndefined();
});

test('a pooler in session mode with no backend to spare is not refused', async () => {
  const client = await connectDirectly((await behind('session', 1)).url);
  expect((await client.query('SELECT name FROM goods')).rows).toEqual([{ name: 'bread' }]);
  await client.end();
});

test.each(['doctor', 'harden', 'migrate up', 'tenant move bakery --database other'])(
  '`%s` names the pooler',
  async (command) => {
    const { url } = await behind('latest');
    const file = writeConfig({ databases: { main: { url }, other: { url } }, migrations: scratchFolder() });
    const { status, stdout, stderr } = await runCli([...command.split(' '), '--config', file]);
    expect(status).toBe(1);
    expect(stdout + stderr).toMatch(REFUSAL);
  },
);
