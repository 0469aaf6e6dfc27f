import { readFileSync, writeFileSync } from 'node:fs';
import { expect, onTestFinished } from 'vitest';
import { startCli, writeConfig } from './cli.js';
import { createDatabase } from './postgres.js';
import { WireClient } from './wire-client.js';

const FIXTURE =
  "CREATE TABLE goods AS SELECT 1 AS tenant_id, 'bread' AS name; CREATE TABLE units AS SELECT 'kg' AS unit";

/** `partywall serve` with two workers. They take new connections in turn. All of it ends with the test. */
export async function serveWithWorkers(settings = {}) {
  const database = await createDatabase(FIXTURE);
  onTestFinished(database.drop);
  const file = writeConfig({
    workers: 2,
    databases: { main: { url: database.url } },
    tables: { units: 'global' },
    ...settings,
  });
  const written = JSON.parse(readFileSync(file, 'utf8'));
  const cli = startCli(['serve', '--config', file]);
  await cli.printed('"listening"');
  const logged = (text: string) =>
    cli.output.stdout
      .split('\n')
      .slice(0, -1)
      .map((line) => JSON.parse(line))
      .filter(({ msg }) => msg.includes(text));
  const [{ listen, http }] = logged('listening');
  const get = (path: string, options = {}) => fetch(`http://127.0.0.1:${http.port}${path}`, options);

  async function connect(login = 'bakery') {
    const client = await WireClient.connect(listen.port, login);
    onTestFinished(() => client.end());
    return client;
  }

  return {
    ...cli,
    database,
    port: listen.port,
    logged,
    get,
    connect,
    workerPids: () => logged('a worker is serving').map(({ workerPid }) => workerPid),

    async connectToEach(login = 'bakery') {
      const clients = [await connect(login), await connect(login)];
      expect(clients.map(({ key }) => key.processID % 2).sort()).toEqual([0, 1]);
      return clients;
    },

    async metric(series: string) {
      const lines = (await (await get('/metrics')).text()).split('\n');
      return Number(lines.find((line) => line.startsWith(`partywall_${series} `))?.split(' ')[1]);
    },

    async reload(changes) {
      const before = logged('reload').length;
      writeFileSync(file, JSON.stringify({ ...written, ...changes }));
      cli.child.kill('SIGHUP');
      await expect.poll(() => logged('reload').length).toBe(before + 1);
    },
  };
}
