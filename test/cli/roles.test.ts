import { afterAll, beforeAll, expect, test } from 'vitest';
import { runCli, writeConfig } from '../support/cli.js';
import { createDatabase } from '../support/postgres.js';

let database;
beforeAll(async () => {
  database = await createDatabase(`
    CREATE TABLE cakes (id int PRIMARY KEY, tenant_id int NOT NULL, baker int, cost int);
    CREATE TABLE slices (cake int REFERENCES cakes); CREATE TABLE crumbs (slice int);
    CREATE TABLE hens (id int PRIMARY KEY, mother int REFERENCES hens); CREATE TABLE moulds (tenant_id int);
    INSERT INTO cakes VALUES (1, 1, 5, 9), (2, 1, 6, 9), (3, 2, 5, 9);
    INSERT INTO slices VALUES (NULL); INSERT INTO moulds VALUES (NULL)`);
});
afterAll(() => database.drop());

const ANN = { password: 'pw', tenant: 'bakery', role: 'cook', attributes: { me: 5 } };
const OWN_CAKES = { allow: ['select'], where: 'baker = :me', hide: ['cost'] };
const TABLES = { slices: { through: 'cake' }, moulds: { shared: true } };

function run(args, settings = {}) {
  const roles = { cook: { cakes: OWN_CAKES, slices: { allow: ['select'] } } };
  const defaults = { databases: { main: { url: database.url } }, tables: TABLES, roles, logins: { ann: ANN } };
  return runCli([...args, '--config', writeConfig({ ...defaults, ...settings })]);
}

test('check fails on a condition that does not parse, or whose attribute a login lacks', async () => {
  const cook = { cakes: { allow: [], where: 'baker = :you' }, slices: { allow: [], where: 'cake =' } };
  const { status, stderr } = await run(['check'], { roles: { cook } });
  expect(status).toBe(1);
  expect(stderr).toContain('roles.cook.cakes.where: uses :you, which login "ann" lacks');
  expect(stderr).toContain('roles.cook.slices.where: It does not parse');
});

test('check names what is unused, and passes', async () => {
  const rules = [{ statement: '1s' }, { kinds: ['copy'], statement: '2s' }];
  const { status, stdout } = await run(['check'], { roles: { cook: {}, idle: {} }, timeouts: { rules } });
  expect(status).toBe(0);
  for (const text of ['roles.idle', 'logins.ann.attributes.me', 'rule 2 never applies']) expect(stdout).toContain(text);
});

test('doctor names the rules that cannot work', async () => {
  const { stdout } = await run(['doctor', '--json'], {
    tables: { ...TABLES, crumbs: { through: 'slice' }, hens: { through: 'mother' } },
    roles: {
      cook: { cakes: OWN_CAKES },
      clumsy: { cakes: { allow: ['update'], where: 'bakr = 1', hide: ['cots'] }, pies: { allow: [] } },
    },
    logins: { ann: ANN, bob: { password: 'pw', tenant: 'bakry' } },
    timeouts: { rules: [{ tables: ['tarts'], statement: '1s' }] },
  });
  const found = JSON.parse(stdout).map(({ severity, check, subject }) => `${severity} ${check}: ${subject}`);
  expect(found.filter((line) => !line.startsWith('note')).sort()).toEqual([
    'error broken-through: table public.crumbs',
    'error broken-through: table public.hens',
    'error rejected-condition: role clumsy on public.cakes',
    'error unknown-column: role clumsy on public.cakes',
    'warning orphan-rows: table public.slices',
    'warning unknown-tenant: login bob',
    'warning unmatched-name: pies under roles.clumsy',
    'warning unmatched-name: tarts under timeouts.rules',
  ]);
  expect(found).toContain('note unindexed-key: foreign key slices_cake_fkey on public.slices');
});

test('doctor names the settings that a condition depends on', async () => {
  const roles = { cook: { cakes: { allow: ['select'], where: "now()::text < '2100' AND baker = :me" } } };
  const findings = JSON.parse((await run(['doctor', '--json'], { roles })).stdout);
  expect(findings.find(({ check }) => check === 'fixed-setting').problem).toContain('datestyle, timezone');
});

test("explain shows a login's role, the chain of keys and the timeout", async () => {
  const timeouts = { rules: [{ tables: ['slices'], statement: '2s' }] };
  const { stdout } = await run(['explain', '--login', 'ann', '--json', 'SELECT id, cost FROM cakes; TABLE slices'], {
    timeouts,
  });
  const [{ sent }] = JSON.parse(stdout);
  expect((await database.owner.query(sent.join(';'))).rows).toEqual([{ id: 1, cost: null }]);
  for (const text of ['on rows where baker = :me', 'through cake to public.cakes', '2s, set by rule 1'])
    expect(stdout).toContain(text);
});

test('explain knows a database tenant from the registry', async () => {
  expect(await run(['tenant', 'create', 'mill', '--isolation', 'database'])).toMatchObject({ status: 0 });
  const { stdout } = await run(['explain', '--tenant', 'mill', 'TABLE cakes']);
  await run(['tenant', 'drop', 'mill', '--yes']);
  expect(stdout).toContain('42P01');
});
