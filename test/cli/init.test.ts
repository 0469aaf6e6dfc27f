import { existsSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import pg from 'pg';
import { expect, onTestFinished, test } from 'vitest';
import { loadConfig } from '../../src/config/load-config.js';
import { startProxy } from '../../src/server/proxy.js';
import { createLogger } from '../../src/telemetry/log.js';
import { runCli, scratchFolder } from '../support/cli.js';
import { createDatabase } from '../support/postgres.js';

async function initFor(sql, ...args) {
  const { url, drop } = await createDatabase(sql);
  onTestFinished(drop);
  const file = join(scratchFolder(), 'partywall.yaml');
  const env = { DATABASE_URL: url };
  const run = await runCli(['init', '--config', file, ...args], { env });
  expect(run).toMatchObject({ status: 0, stderr: '' });
  const config = loadConfig(file, env);

  async function query(user, text) {
    const anyPort = { host: '127.0.0.1', port: 0 };
    const proxy = await startProxy({ ...config, listen: anyPort, http: anyPort }, createLogger('silent'));
    const client = new pg.Client({ ...anyPort, port: proxy.port, user, password: config.logins.get(user).password });
    try {
      await client.connect();
      return (await client.query({ text, rowMode: 'array' })).rows;
    } finally {
      await client.end();
      await proxy.close();
    }
  }
  return { url, file, env, config, query, text: readFileSync(file, 'utf8'), stdout: run.stdout };
}

test('the config serves the database at once, and opens to all only what is known to be common', async () => {
  const { url, file, env, config, query, text, stdout } = await initFor(`
    CREATE SCHEMA addons; CREATE EXTENSION citext SCHEMA addons;
    CREATE TABLE orgs (id bigint PRIMARY KEY, name text);
    CREATE TABLE colours (id int PRIMARY KEY, name text);
    CREATE TABLE countries (code text PRIMARY KEY, name text);
    CREATE TABLE languages (name text, created_by int);
    CREATE TABLE migrations (bird text, name text);
    CREATE TABLE alembic_version (version_num text);
    CREATE TABLE boats (id int PRIMARY KEY, org_id bigint REFERENCES orgs, name text);
    CREATE TABLE sails (id int PRIMARY KEY, boat int REFERENCES boats);
    CREATE TABLE patches (sail int REFERENCES sails);
    CREATE TABLE oars (boat_id int);
    CREATE TABLE api_keys (value text);
    CREATE TABLE users (name text);
    CREATE MATERIALIZED VIEW fleet AS SELECT name FROM boats;
    CREATE FUNCTION knots() RETURNS int LANGUAGE sql AS 'SELECT 1';
    INSERT INTO orgs VALUES (1, 'Café Nord'), (9007199254740993, 'public');
    INSERT INTO boats VALUES (1, 1, 'Tern'), (2, 9007199254740993, 'Gull')`);

  expect(Object.fromEntries(config.rules.tables)).toEqual({
    'public.orgs': { kind: 'column', column: 'id' },
    'public.countries': { kind: 'global' },
    'public.alembic_version': { kind: 'global' },
    'public.sails': { kind: 'through', columns: ['boat'] },
    'public.patches': { kind: 'through', columns: ['sail'] },
    'public.api_keys': { kind: 'hidden' },
  });
  expect(config.rules).toMatchObject({ sharedSchemas: ['public', 'addons'], trustedFunctions: new Set() });
  expect(await query('cafe-nord', 'SELECT name FROM boats')).toEqual([['Tern']]);
  expect(await query('public-9007199254740993', 'SELECT name FROM boats')).toEqual([['Gull']]);
  expect(text).toContain('public.oars: its boat_id may tie it');
  expect(text + stdout).not.toContain(new URL(url).password);
  expect(statSync(file).mode & 0o777).toBe(0o600);

  writeFileSync(file, text.replace(/#( +- public.knots)/, '$1'));
  expect(loadConfig(file, env).rules.trustedFunctions).toEqual(new Set(['public.knots']));
});

const FLEETS = `CREATE TABLE orgs (id int PRIMARY KEY); CREATE TABLE boats (id int PRIMARY KEY, org_id int REFERENCES orgs);
  CREATE TABLE docks (org_id int REFERENCES orgs); CREATE TABLE buoys (org_id int REFERENCES orgs);`;

test("another spelling is the tenant column, unless it may hold some other system's ids", async () => {
  const { config } = await initFor(`${FLEETS}
    CREATE TABLE a ("OrgID" bigint, token text); CREATE TABLE b (organization_id int); CREATE TABLE c ("orgId" uuid);
    CREATE TABLE forges (id int PRIMARY KEY); CREATE TABLE d ("orgId" int REFERENCES forges);
    CREATE TABLE e ("orgId" int, organisation_id int); CREATE TABLE sailors (last_org int REFERENCES orgs)`);
  expect(Object.fromEntries(config.rules.tables)).toEqual({
    'public.orgs': { kind: 'column', column: 'id' },
    'public.a': { kind: 'column', column: 'OrgID' },
    'public.b': { kind: 'column', column: 'organization_id' },
  });
});

test('a rule that the doctor rejects is withdrawn, with those that lead through it', async () => {
  const { config, text } = await initFor(`${FLEETS} CREATE TABLE hulls (id int PRIMARY KEY);
    CREATE TABLE masts (id int PRIMARY KEY REFERENCES boats REFERENCES hulls); CREATE TABLE flags (mast int REFERENCES masts)`);
  expect([...config.rules.tables.keys()]).toEqual(['public.orgs']);
  expect(text).toMatch(/public.masts: `through` would not do.*more than one table/);
});

const ONE_CUSTOMER = `CREATE TABLE "user" (id text PRIMARY KEY, password text); CREATE TABLE schema_migrations (version text);
  CREATE TABLE account ("accountId" text, "userId" text REFERENCES "user"); CREATE TABLE session ("userId" text REFERENCES "user");
  CREATE TABLE grants (client_id text); INSERT INTO "user" VALUES ('ada')`;

test('with no tenant column, the config is one for adopt', async () => {
  const { config, stdout, file, env, query } = await initFor(ONE_CUSTOMER);
  expect(stdout).toContain('partywall adopt --tenant first');
  expect(Object.fromEntries(config.rules.tables)).toEqual({ 'public.schema_migrations': { kind: 'global' } });
  expect(await runCli(['adopt', '--tenant', 'first', '--config', file], { env })).toMatchObject({ status: 0 });
  expect(await query('first', 'TABLE "user"')).toEqual([['ada', null]]);
});

test('a tenant column can be named', async () =>
  expect((await initFor(ONE_CUSTOMER, '--tenant-column', 'userId')).config.rules.tables.get('public.user')).toEqual({
    kind: 'column',
    column: 'id',
  }));

test('schemas with one prefix and the same tables are tenants', async () => {
  const { config, query } = await initFor(`
    CREATE SCHEMA "club_Oak"; CREATE TABLE "club_Oak".games AS SELECT 'chess' AS name;
    CREATE SCHEMA club_007; CREATE TABLE club_007.games AS SELECT 'go' AS name;
    CREATE SCHEMA north; CREATE TABLE north.scores (n int); CREATE SCHEMA south; CREATE TABLE south.scores (n int)`);
  expect(await query('Oak', 'TABLE games')).toEqual([['chess']]);
  expect(await query('007', 'TABLE games')).toEqual([['go']]);
  expect(config.rules.tables.size).toBe(0);
});

test('odd names stay text', async () => {
  const { config, query } = await initFor(`
    CREATE TABLE "a: #b" (token int); CREATE TABLE "line\nlisten: 1" (x int); CREATE TABLE "dot.ted" (x int);
    CREATE TABLE "Kites" ("tenantId" text); INSERT INTO "Kites" VALUES ('__proto__'), ('007'), ('null'), ('\${HOME}')`);
  expect([...config.rules.tables.keys()]).toEqual(['public.a: #b']);
  expect([...config.tenants.keys()].sort()).toEqual(['007', '__proto__', 'null']);
  expect(await query('__proto__', 'TABLE "Kites"')).toEqual([['__proto__']]);
});

test('an empty database gets a login; a file is never overwritten, and a dry run writes none', async () => {
  const { file, url, text, query } = await initFor('');
  expect(await query('app', 'SELECT 1')).toEqual([[1]]);
  expect(await runCli(['init', '--url', url, '-c', file])).toMatchObject({ status: 1 });
  expect(readFileSync(file, 'utf8')).toBe(text);
  expect((await runCli(['init', '--url', url, '--dry-run', '-c', `${file}2`])).stdout).toContain('tenant_column:');
  expect(existsSync(`${file}2`)).toBe(false);
});

test('without a URL it is a wrong call', async () =>
  expect((await runCli(['init'], { env: { DATABASE_URL: undefined } })).status).toBe(2));
