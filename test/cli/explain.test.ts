import { afterAll, beforeAll, expect, test } from 'vitest';
import { runCli, writeConfig } from '../support/cli.js';
import { createDatabase } from '../support/postgres.js';

let database;
beforeAll(async () => {
  database = await createDatabase(`
    CREATE TABLE cakes (tenant_id int, name text); CREATE TABLE flours (name text); CREATE TABLE recipes (body text);
    CREATE FUNCTION icing() RETURNS int LANGUAGE sql AS 'SELECT 1';
    CREATE VIEW menu AS SELECT name FROM cakes;
    CREATE SCHEMA attic; CREATE TABLE attic.tins (tenant_id int);
    CREATE SCHEMA tenant_deli; CREATE TABLE tenant_deli.hams (name text);
    INSERT INTO cakes VALUES (1, 'ours'), (2, 'theirs')`);
});
afterAll(() => database.drop());

function explain(args, options = {}) {
  const file = writeConfig({
    databases: { main: { url: database.url } },
    tables: { flours: 'global' },
    functions: { trusted: ['icing'] },
    tenants: { bakery: { id: 1 }, deli: { isolation: 'schema' } },
  });
  return runCli(['explain', '--config', file, ...args], options);
}

test("what it shows as sent gives the tenant's rows", async () => {
  const [{ sent }] = JSON.parse((await explain(['--tenant', 'bakery', '--json', 'SELECT name FROM cakes'])).stdout);
  expect((await database.owner.query(sent.join(';'))).rows).toEqual([{ name: 'ours' }]);
});

test('each change has its rule, and a statement is planned after those before it', async () => {
  const input = `INSERT INTO cakes (name) SELECT name || icing() FROM flours; UPDATE cakes SET tenant_id = $1;
    SELECT FROM cakes WHERE name::int = 1; SET search_path = attic; TABLE tins; TABLE public.menu`;
  const { status, stdout } = await explain(['--tenant', 'bakery', '-'], { input });
  expect(status, stdout).toBe(0);
  for (const reason of [
    'public.cakes: filtered by tenant_id: it has the `tenant_column`',
    'public.flours: global, so not filtered: the rule for flours',
    'public.cakes.tenant_id: filled in',
    '$1 is checked',
    'public.icing: pinned',
    'errors: keep their SQLSTATE',
    'sets search_path',
    'public.menu: a view: expanded',
    'attic.tins: filtered',
  ]) {
    expect(stdout).toContain(reason);
  }
});

test("a schema tenant's own table is not filtered", async () =>
  expect((await explain(['--tenant', 'deli', 'TABLE hams'])).stdout).toContain('tenant_deli.hams: not filtered'));

test.each([
  [['--tenant', 'bakery', 'SELECT 1; TABLE recipes'], /42501: table "public.recipes".*\n.*TABLE recipes\n {16}\^/],
  [['--tenant', 'bakery', "INSERT INTO cakes VALUES (2, 'x')"], /42501: the new row would not belong/],
  [['--tenant', 'bakery', 'SET search_path = tenant_deli'], /42501: .* cannot choose tenant "deli"/],
  [['TABLE cakes'], /no tenant is chosen/],
  [['--tenant', 'bakry', 'SELECT 1'], /the nearest is "bakery"/],
])('%j is refused', async (args, message) => {
  const { status, stdout, stderr } = await explain(args);
  expect(stdout + stderr).toMatch(message);
  expect(status).toBe(1);
});
