import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test, vi } from 'vitest';
import { ADMIN_ROUTES } from '../../../src/admin/admin-api.js';
import { createDatabase } from '../../support/postgres.js';
import { startTestProxy } from '../../support/proxy.js';

const FIXTURE = `
  CREATE TABLE teams (id int PRIMARY KEY, tenant_id int, captain int);
  CREATE TABLE players (id int PRIMARY KEY, tenant_id int, team int REFERENCES teams ON DELETE RESTRICT,
    coach int REFERENCES players ON DELETE CASCADE);
  ALTER TABLE teams ADD FOREIGN KEY (captain) REFERENCES players;
  CREATE TABLE scores (tenant_id int, points int) PARTITION BY LIST (tenant_id);
  CREATE TABLE scores_rest PARTITION OF scores DEFAULT;
  CREATE TABLE scores_pair PARTITION OF scores FOR VALUES IN (20, -21);
  CREATE SCHEMA tenant_squatter;`;
const TOKEN = 'a-long-enough-admin-token';
const migrations = mkdtempSync(join(tmpdir(), 'tenants-'));
let database;
let proxy;

beforeAll(async () => {
  mkdirSync(join(migrations, 'tenant'));
  const kits = "CREATE TABLE kits AS SELECT 'red' AS colour;";
  writeFileSync(join(migrations, 'tenant/20260101000000_kits.sql'), `-- migrate:up\n${kits}\n-- migrate:down\n`);
  database = await createDatabase(FIXTURE);
  const settings = { tenants: { home: { id: 1 } }, logins: { app: { tenants: 'all' } } };
  proxy = await startTestProxy(database, { ...settings, admin_token: TOKEN, migrations });
});
afterAll(async () => {
  await proxy.close();
  await database.drop();
  rmSync(migrations, { recursive: true });
});

async function call(method, path, body = undefined, token = TOKEN) {
  const request = { method, body: JSON.stringify(body), headers: { authorization: `Bearer ${token}` } };
  const response = await fetch(`http://127.0.0.1:${proxy.httpPort}${path}`, request);
  return { status: response.status, body: await response.json() };
}
const create = (spec) => call('POST', '/tenants', spec);
const drop = (name) => call('DELETE', `/tenants/${name}`);
const value = async (sql) => (await database.owner.query({ text: sql, rowMode: 'array' })).rows[0][0];
const kitsOf = async (name) => (await (await proxy.connect(`app.${name}`)).query('TABLE kits')).rows;

test('serving, listing and a dry run install nothing', async () => {
  expect((await call('GET', '/tenants')).body).toMatchObject([{ name: 'home', configured: true }]);
  expect((await call('POST', '/tenants?dry_run=true', { name: 'dry', id: 2 })).status).toBe(200);
  expect(await value("SELECT to_regnamespace('partywall')")).toBeNull();
});

test.each(['schema', 'database'])('a %s tenant is served, renamed and dropped', async (isolation) => {
  const [name, next] = [`A-${database.name}`, `B-${database.name}`];
  expect(await create({ name, isolation, metadata: { plan: 'pro' } })).toMatchObject({ status: 201 });
  expect(await kitsOf(name)).toEqual([{ colour: 'red' }]);
  const renamed = await call('POST', `/tenants/${name}/rename`, { name: next });
  expect(renamed.body).toMatchObject({ name: next, metadata: { plan: 'pro' } });
  expect(await kitsOf(next)).toEqual([{ colour: 'red' }]);
  await expect(kitsOf(name)).rejects.toMatchObject({ code: '28000' });
  expect(await drop(next)).toMatchObject({ status: 200 });
  const left = `SELECT count(*) FROM (SELECT nspname FROM pg_namespace UNION SELECT datname FROM pg_database) s (name)`;
  expect(await value(`${left} WHERE name LIKE 'tenant%${database.name}'`)).toBe('0');
});

test("drop erases cyclic rows and the partition, and never another tenant's rows", async () => {
  await create({ name: 'away', id: 3 });
  await database.owner.query(`INSERT INTO teams VALUES (3, 3); INSERT INTO scores VALUES (3, 9);
    INSERT INTO players VALUES (30, 3, 3, 30), (10, 1, NULL, 30); UPDATE teams SET captain = 30`);
  expect(await value('SELECT points FROM scores_3')).toBe(9);
  expect((await drop('away')).status).toBe(409);
  expect((await call('GET', '/tenants/away')).body.state).toBe('active');
  await database.owner.query('UPDATE players SET coach = NULL WHERE id = 10');
  expect((await drop('away')).status).toBe(200);
  expect(await value('SELECT array_agg(id) FROM players')).toEqual([10]);
  expect(await value("SELECT to_regclass('scores_3')")).toBeNull();
});

test('a partition that another tenant shares is kept', async () => {
  await database.owner.query('INSERT INTO scores VALUES (20, 1), (-21, 2)');
  expect([(await create({ name: 'half', id: -21 })).status, (await drop('half')).status]).toEqual([201, 200]);
  expect(await value('SELECT array_agg(tenant_id) FROM scores_pair')).toEqual([20]);
});

test('drop does not cascade out of the schema', async () => {
  await create({ name: 'leaned', isolation: 'schema' });
  await database.owner.query('CREATE VIEW report AS TABLE tenant_leaned.kits');
  expect((await drop('leaned')).body.error.message).toContain('report');
  expect(await value('TABLE report')).toBe('red');
});

test.each([
  [{ name: 'public', id: 5 }, 400],
  [{ name: 'x'.repeat(60), id: 5 }, 400],
  [{ name: 'no-id' }, 400],
  [{ name: 'word', id: 'abc' }, 400],
  [{ name: 'lost', id: 5, database: 'nowhere' }, 400],
  [{ name: 'home', id: 5 }, 409],
  [{ name: 'twin', id: '01' }, 409],
  [{ name: 'squatter', isolation: 'schema' }, 409],
])('creating %j is %d', async (spec, status) => expect((await create(spec)).status).toBe(status));

test('of concurrent creates with one id, one wins', async () => {
  const results = await Promise.all(['7', '07', '+7'].map((id, n) => create({ name: `racer${n}`, id })));
  expect(results.map(({ status }) => status).sort()).toEqual([201, 409, 409]);
});

test('what a killed create made is undone, and nothing else', async () => {
  await database.owner.query(`CREATE SCHEMA tenant_killed; CREATE TABLE tenant_killed.kits ();
    INSERT INTO partywall.tenants (name, isolation, database, state, progress)
    SELECT name, 'schema', 'main', 'creating', jsonb_build_object('storage', 'tenant_killed'::regnamespace::int8)
    FROM unnest('{killed,squatter}'::text[]) name`);
  expect((await create({ name: 'killed', isolation: 'schema' })).status).toBe(201);
  expect((await create({ name: 'squatter', isolation: 'schema' })).status).toBe(409);
});

test('a configured tenant can be suspended but not dropped', async () => {
  expect((await drop('home')).body.error.message).toContain('config file');
  await call('POST', '/tenants/home/suspend');
  await vi.waitFor(() => expect(proxy.connect('app.home')).rejects.toMatchObject({ code: '28000' }), 3000);
  await call('POST', '/tenants/home/resume');
  await proxy.connect('app.home');
});

test('a large body and a misspelt parameter are refused', async () => {
  expect((await create({ name: 'x'.repeat(100_000) })).status).toBe(413);
  expect((await call('DELETE', '/tenants/killed?dryrun=true')).status).toBe(400);
});

test('the OpenAPI description has every route, and each needs the token', async () => {
  const { paths, components } = (await call('GET', '/openapi.json')).body;
  const described = Object.keys(paths).flatMap((path) => Object.keys(paths[path]).map((m) => [m.toUpperCase(), path]));
  expect(described.sort()).toEqual(ADMIN_ROUTES.map(({ method, path }) => [method, path]).sort());
  for (const [method, path] of described) expect((await call(method, path, undefined, 'wrong')).status).toBe(401);
  expect(Object.keys((await call('GET', '/tenants/home')).body)).toEqual(components.schemas.Tenant.required);
});
