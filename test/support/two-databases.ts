import { join } from 'node:path';
import pg from 'pg';
import { onTestFinished } from 'vitest';
import { parseConfig } from '../../src/config/load-config.js';
import { withDatabase } from '../../src/demo/scratch-postgres.js';
import { locate } from '../../src/lifecycle/location.js';
import { createTenant } from '../../src/lifecycle/tenants/create.js';
import { Registry } from '../../src/tenants/registry.js';
import { scratchFolder, startCli, writeConfig } from './cli.js';
import { createDatabase } from './postgres.js';
import { startTestProxy } from './proxy.js';

const SHARED = `
  CREATE TABLE teams (id serial PRIMARY KEY, tenant_id int NOT NULL, captain int, name text);
  CREATE TABLE players (id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY, tenant_id int NOT NULL,
    team int REFERENCES teams, mentor int REFERENCES players, name text, shout text GENERATED ALWAYS AS (upper(name)) STORED);
  ALTER TABLE teams ADD FOREIGN KEY (captain) REFERENCES players;
  CREATE TABLE events (tenant_id int NOT NULL, what text) PARTITION BY LIST (tenant_id);
  CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql
    AS 'BEGIN INSERT INTO public.events VALUES (new.tenant_id, new.name); RETURN NULL; END';
  CREATE TRIGGER note AFTER INSERT ON players FOR EACH ROW EXECUTE FUNCTION note();`;

const OWN = `
  CREATE TYPE mood AS ENUM ('calm', 'cross');
  CREATE TABLE letters (id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY, answers int REFERENCES letters,
    body text, mood mood DEFAULT 'calm', size int GENERATED ALWAYS AS (length(body)) STORED);
  CREATE TABLE postings (letter int) PARTITION BY HASH (letter);
  CREATE TABLE postings_0 PARTITION OF postings FOR VALUES WITH (MODULUS 1, REMAINDER 0);
  CREATE FUNCTION post() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN INSERT INTO postings VALUES (new.id); RETURN NULL; END';
  CREATE TRIGGER post AFTER INSERT ON letters FOR EACH ROW EXECUTE FUNCTION post();
  INSERT INTO letters (answers, body) VALUES (2, E'tab\\t, line\\n\\\\.\\n and é'), (1, NULL);`;

const sharedRows = (id: string) => `
  INSERT INTO teams (tenant_id, name) VALUES (${id}, 'reds');
  INSERT INTO players (tenant_id, team, name) VALUES (${id}, lastval(), 'ann');
  UPDATE players SET mentor = id WHERE tenant_id = ${id};
  UPDATE teams SET captain = lastval() WHERE tenant_id = ${id};`;

/** Two databases with the same shared tables. `alias` is the first again, under another URL. */
export async function openTwoDatabases(extraDatabases = {}, { sql = '', ...moreSettings } = {}) {
  const [main, east] = await Promise.all([createDatabase(SHARED + sql), createDatabase(SHARED + sql)]);
  const settings = {
    schema_prefix: `${main.name}_`,
    databases: {
      main: { url: main.url },
      east: { url: east.url },
      alias: { url: main.url.replace('127.0.0.1', 'localhost') },
      ...extraDatabases,
    },
    ...moreSettings,
    tenants: {},
    logins: { app: { password: 'pw', tenants: 'all' } },
  };
  const config = parseConfig(settings);
  const registry = await Registry.open(config);
  onTestFinished(async () => {
    await registry.close();
    await Promise.all([main.drop(), east.drop()]);
  });

  /** Straight to Postgres, where the registry says that the tenant is now. */
  async function connect(name: string) {
    const place = locate(await registry.find(name), config);
    const { url } = config.databases.get(place.server);
    const client = new pg.Client(place.database ? withDatabase(url, place.database) : url);
    client.on('error', () => {});
    await client.connect();
    onTestFinished(() => client.end());
    if (place.schema) await client.query(`SET search_path = "${place.schema}", public`);
    return client;
  }

  return {
    main,
    east,
    config,
    registry,
    connect,
    file: join(scratchFolder(), 'tenant.export'),
    home: (name: string) => settings.schema_prefix + name,
    cli: (...args: string[]) => startCli(['-c', writeConfig(settings), 'tenant', ...args]),

    async proxy(more = {}) {
      const proxy = await startTestProxy(main, { ...settings, ...more });
      onTestFinished(() => proxy.close());
      return proxy;
    },

    async create(name: string, isolation: string, id?: string, database?: string) {
      await createTenant(config, registry, { name, isolation, id, database, metadata: { plan: 'gold' } });
      const client = await connect(name);
      await client.query((isolation === 'row' ? '' : OWN) + (id ? sharedRows(id) : ''));
      await client.end();
    },

    /** Every row of the tenant's, without its id. */
    async contents(name: string) {
      const { isolation, id } = await registry.find(name);
      const own = isolation === 'row' ? [] : ['letters t', 'postings t'];
      const shared = id ? ['teams', 'players', 'events'].map((table) => `${table} t WHERE tenant_id = ${id}`) : [];
      const client = await connect(name);
      const contents = [];
      for (const from of [...own, ...shared]) {
        contents.push((await client.query(`SELECT to_jsonb(t) - 'tenant_id' AS row FROM ${from} ORDER BY 1`)).rows);
      }
      await client.end();
      return contents;
    },
  };
}

/** The rows in shared tables and the schemas that a database holds, of any tenant. */
export async function holdings({ owner }) {
  const { rows } = await owner.query(`SELECT
    ((SELECT count(*) FROM teams) + (SELECT count(*) FROM players) + (SELECT count(*) FROM events))::int AS rows,
    (SELECT count(*)::int FROM pg_namespace WHERE nspname LIKE 'test%') AS schemas`);
  return rows[0];
}

export const NOTHING = { rows: 0, schemas: 0 };
