import { afterAll, afterEach, beforeAll, onTestFinished } from 'vitest';
import { createDatabase } from './postgres.js';
import { startTestProxy } from './proxy.js';
import { WireClient } from './wire-client.js';

const FIXTURE = `
  CREATE TABLE goods (id serial PRIMARY KEY, tenant_id int NOT NULL, name text);
  INSERT INTO goods (tenant_id, name) VALUES (1, 'bread'), (2, 'FOREIGN rose');
  CREATE TABLE units AS SELECT unnest('{g,kg,t}'::text[]) AS unit;
  CREATE TABLE unruled (note text);
  CREATE SCHEMA tenant_tailor;
  CREATE TABLE tenant_tailor.goods AS SELECT 1 AS id, 'FOREIGN suit' AS name;
  CREATE FUNCTION first_good() RETURNS text LANGUAGE sql STABLE AS 'SELECT min(name) FROM goods';`;

/**
 * A small database with two row tenants and a schema tenant, behind a proxy, for tests of the protocol and of
 * sessions. The pool has one connection unless the test says otherwise. All of it ends with the test.
 */
export async function openProxiedDatabase(settings = {}) {
  const proxied = await start(settings);
  onTestFinished(proxied.close);
  return proxied;
}

/** The same, but once for the enclosing file or `describe`, whose tests must leave it as they found it. */
export function useProxiedDatabase(settings = {}) {
  const proxied = {} as Awaited<ReturnType<typeof start>>;
  beforeAll(async () => {
    Object.assign(proxied, await start(settings));
  });
  afterEach(() => proxied.endClients());
  afterAll(() => proxied.close?.());
  return proxied;
}

async function start({ sql = '', ...settings }) {
  const database = await createDatabase(FIXTURE + sql);
  const clients: WireClient[] = [];
  const keep = (client: WireClient) => {
    clients.push(client);
    return client;
  };
  function endClients() {
    for (const client of clients.splice(0)) client.end();
  }
  const proxy = await startTestProxy(database, {
    pool_size: 1,
    tables: { units: 'global' },
    functions: { trusted: ['first_good'] },
    tenants: { baker: { id: 1 }, florist: { id: 2 }, tailor: { isolation: 'schema' } },
    ...settings,
  });
  return {
    proxy,
    database,
    endClients,
    async close() {
      endClients();
      await proxy.close();
      await database.drop();
    },
    connect: async (login = 'baker', parameters = {}) => keep(await WireClient.connect(proxy.port, login, parameters)),
    open: () => keep(WireClient.open(proxy.port)),
    direct: async (parameters = {}) => keep(await WireClient.direct(database, parameters)),
    async sleepers() {
      const sql =
        "SELECT count(*)::int FROM pg_stat_activity WHERE wait_event = 'PgSleep' AND datname = current_database()";
      return (await database.owner.query(sql)).rows[0].count;
    },
  };
}
