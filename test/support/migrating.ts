import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { onTestFinished } from 'vitest';
import { connectDirectly } from '../../src/catalog/direct-connection.js';
import { loadConfig } from '../../src/config/load-config.js';
import { migrate } from '../../src/lifecycle/migrations/migrate.js';
import { scratchFolder, startCli, writeConfig } from './cli.js';
import { createDatabase } from './postgres.js';

export const sqlFile = (up: string, down = '', options = '') =>
  `-- migrate:up ${options}\n${up}\n-- migrate:down ${options}\n${down}\n`;

export const errors = (outcomes) => outcomes.flatMap(({ error }) => error ?? []);

export function migrationsFolder(files = {}) {
  const folder = scratchFolder();
  function write(name: string, content: string | Buffer) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  }
  for (const name of Object.keys(files)) write(name, files[name]);
  return { folder, write };
}

/** A database with the configured schema tenants `ash` and `elm`, which have no schemas yet. */
export async function migrating(files = {}, settings = {}) {
  const database = await createDatabase();
  onTestFinished(database.drop);
  const { folder, write } = migrationsFolder(files);
  const file = writeConfig({
    databases: { main: { url: database.url } },
    tenants: { ash: { isolation: 'schema' }, elm: { isolation: 'schema' } },
    logins: { app: { password: 'pw', tenants: 'all' } },
    migrations: folder,
    ...settings,
  });
  const config = loadConfig(file);
  const column = async (text: string) => (await database.owner.query({ text, rowMode: 'array' })).rows?.flat();
  return {
    config,
    folder,
    write,
    column,
    async connect() {
      const client = await connectDirectly(database.url);
      onTestFinished(() => client.end());
      return client;
    },
    up: (options = {}) => migrate(config, 'up', options),
    down: (options = {}) => migrate(config, 'down', options),
    start: (...args: string[]) => startCli(['migrate', ...args, '--config', file]),
    tables: () =>
      column(`SELECT schemaname || '.' || tablename FROM pg_tables
              WHERE schemaname NOT IN ('pg_catalog', 'information_schema', 'partywall') ORDER BY 1`),
  };
}
