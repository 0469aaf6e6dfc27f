import pg from 'pg';
import { parseConfig } from '../../src/config/load-config.js';
import { startProxy } from '../../src/server/proxy.js';
import { createLogger } from '../../src/telemetry/log.js';

export const PASSWORD = 'pw';

/**
 * A proxy in this process, in front of `database`. `settings` have the config file's shape, plus `pool_size`.
 * A login's password defaults to `pw`; without `logins`, each tenant gets one of its own name.
 * Set TEST_LOG=debug to see the proxy's log.
 */
export async function startTestProxy(database, settings = {}) {
  const config = configFor(database, settings);
  const proxy = await startProxy(config, createLogger(config.logLevel));
  const clients: pg.Client[] = [];

  return {
    config,
    port: proxy.port,
    httpPort: proxy.httpPort,

    async connect(login: string, options: pg.ClientConfig = {}) {
      const address = { host: '127.0.0.1', port: proxy.port, database: database.name, ssl: false };
      const client = new pg.Client({ ...address, user: login, password: PASSWORD, ...options });
      // Tests get connections closed on purpose; a query on a dead connection still rejects.
      client.on('error', () => {});
      await client.connect();
      clients.push(client);
      return client;
    },

    /** Reloads with these keys in place of the first config's. */
    reload: (changes) => proxy.reload(() => configFor(database, { ...settings, ...changes })),
    drain: proxy.drain,

    async metrics() {
      return (await fetch(`http://127.0.0.1:${proxy.httpPort}/metrics`)).text();
    },

    async close() {
      await Promise.all(clients.splice(0).map((client) => client.end()));
      await proxy.close();
    },
  };
}

function configFor(database, { pool_size = 4, ...settings }) {
  const logins =
    settings.logins ?? Object.fromEntries(Object.keys(settings.tenants ?? {}).map((tenant) => [tenant, { tenant }]));
  return parseConfig({
    listen: '127.0.0.1:0',
    http: '127.0.0.1:0',
    log_level: process.env.TEST_LOG ?? 'silent',
    ...settings,
    databases: { main: { url: database.url, pool_size }, ...settings.databases },
    logins: Object.fromEntries(Object.entries(logins).map(([name, login]) => [name, { password: PASSWORD, ...login }])),
  });
}

export type TestProxy = Awaited<ReturnType<typeof startTestProxy>>;
