import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { withConnection } from '../../src/catalog/direct-connection.js';
import { parseConfig } from '../../src/config/load-config.js';
import { hardenDatabase } from '../../src/harden/harden.js';
import { findDrift } from '../../src/lifecycle/migrations/drift.js';
import { migrate } from '../../src/lifecycle/migrations/migrate.js';
import { dropTenant } from '../../src/lifecycle/tenants/drop.js';
import { giveRole } from '../../src/lifecycle/tenants/give-role.js';
import { renameTenant } from '../../src/lifecycle/tenants/rename.js';
import { exportTenant } from '../../src/lifecycle/transfer/export-tenant.js';
import { importTenant } from '../../src/lifecycle/transfer/import-tenant.js';
import { runCli, scratchFolder, writeConfig } from '../support/cli.js';
import { errors, migrationsFolder, sqlFile } from '../support/migrating.js';
import { openOwnRoles } from '../support/own-roles.js';
import { createDatabase } from '../support/postgres.js';

const column = async (client, text, values = []) =>
  (await client.query({ text, values, rowMode: 'array' })).rows.flat();

const rolesOf = ({ superuser, prefix }) =>
  column(superuser, 'SELECT substr(rolname, length($1) + 1) FROM pg_roles WHERE starts_with(rolname, $1) ORDER BY 1', [
    prefix,
  ]);

const PLANS = 'CREATE TABLE plans (id int PRIMARY KEY, tenant_id int); INSERT INTO plans VALUES (10, 1), (20, 2)';

const MANY_KINDS = `
  CREATE TYPE mood AS ENUM ('calm'); CREATE TYPE pair AS (a int); CREATE DOMAIN age AS int;
  CREATE TABLE bills (id serial PRIMARY KEY, n int GENERATED ALWAYS AS IDENTITY, mood mood) PARTITION BY RANGE (id);
  CREATE TABLE all_bills PARTITION OF bills DEFAULT; CREATE VIEW listed AS TABLE bills; CREATE SEQUENCE tick;
  CREATE STATISTICS spread ON id, n FROM bills;
  CREATE FUNCTION times(int, int) RETURNS int RETURN $1 * $2;
  CREATE AGGREGATE product(int) (sfunc = times, stype = int);
  CREATE OPERATOR ** (leftarg = int, rightarg = int, function = times)`;

describe.each(['schema', 'database'])('a %s tenant', (kind) => {
  test('takes its role along in a rename, and to its end with all that the role has', async () => {
    const site = await openOwnRoles({ sql: PLANS });
    const { config, registry, prefix } = site;
    await site.create('green', kind);
    await site.create('farm', 'schema');
    await (await site.asRole('green')).query('CREATE TABLE bills (); CREATE TYPE mood AS ENUM ()');

    const dying = new Proxy(registry, {
      get:
        (_, key) =>
        (name, changes, ...rest) =>
          key === 'update' && changes.name
            ? Promise.reject(new Error('killed'))
            : registry[key](name, changes, ...rest),
    });
    await expect(renameTenant(config, dying, 'green', 'lime')).rejects.toThrow('killed');
    await renameTenant(config, registry, 'green', 'lime');
    expect(await rolesOf(site)).toEqual(['farm', 'lime']);
    const lime = await site.asRole('lime');
    await lime.query(`CREATE TEMP TABLE scratch (LIKE bills); SELECT lo_create(0); CREATE CAST (mood AS int) WITH INOUT;
      ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO PUBLIC`);
    if (kind === 'schema') {
      expect(await column(lime, 'SELECT id FROM plans')).toEqual([10]);
      const [oid] = await column(lime, "SELECT 'bills'::regclass::oid");
      await (await site.asRole('farm')).query(`CREATE VIEW hook AS SELECT '${oid}'::regclass`);
    } else {
      await expect(site.asRole('farm', `${prefix}lime`)).rejects.toMatchObject({ code: '42501' });
      await lime.query(`GRANT SELECT ON bills TO ${prefix}farm; ALTER DATABASE ${prefix}lime IS_TEMPLATE true`);
      await dropTenant(config, registry, 'farm');
    }
    await dropTenant(config, registry, 'lime');
    expect(await rolesOf(site)).toEqual(kind === 'schema' ? ['farm'] : []);
  });

  test('from a hardened version 1 registry is given its role and objects, and stays in service', async () => {
    const { folder } = migrationsFolder({ 'tenant/1_all.sql': sqlFile(MANY_KINDS) });
    const site = await openOwnRoles({ sql: PLANS, hardened: true, migrations: folder });
    const { config, registry, database, prefix } = site;
    const version = () => column(database.owner, 'SELECT version FROM partywall.registry');
    await site.create('green', kind, { ...config, ownRole: false });
    await hardenDatabase(database.owner, config.rules);
    const green = await site.connect('green');
    await green.query('INSERT INTO bills DEFAULT VALUES');

    expect((await giveRole(config, registry, 'green', { dryRun: true })).role).toBe(`${prefix}green`);
    expect([await version(), await rolesOf(site)]).toEqual([[1], []]);
    await giveRole(config, registry, 'green');
    expect(await giveRole(config, registry, 'green')).toBeUndefined();
    expect(await version()).toEqual([2]);
    expect(await column(green, 'SELECT session_user FROM bills')).toEqual([`${prefix}green`]);
    await hardenDatabase(database.owner, config.rules, { undo: true });
    await (await site.asRole('green')).query(`DROP VIEW listed; DROP STATISTICS spread; DROP TABLE all_bills, bills;
      DROP TYPE mood, pair, age; DROP SEQUENCE tick; DROP OPERATOR ** (int, int); DROP ROUTINE product, times`);
  });
});

test('harden gives roles to the tenants that can have one, and names what keeps the others', async () => {
  const site = await openOwnRoles({ sql: PLANS });
  const { prefix, registry } = site;
  for (const name of ['green', 'farm']) await site.create(name, 'schema', { ...site.config, ownRole: false });
  await site.database.owner.query(`CREATE TABLE ${prefix}farm.bills (plan int REFERENCES plans)`);
  const file = writeConfig({ ...site.settings, tenants: {} });

  const { status, stdout, stderr } = await runCli(['harden', '--config', file]);
  expect([status, await rolesOf(site)]).toEqual([1, ['green']]);
  expect(stderr).toContain(`foreign key bills_plan_fkey of ${prefix}farm.bills refers to public.plans`);
  expect(stdout + stderr).not.toContain((await registry.find('green')).role.password);
  expect(await column(await site.asRole('green'), 'SELECT id FROM plans')).toEqual([10]);
});

test("a stranger's role is an error, another registry's is avoided, and a role needs CREATEROLE", async () => {
  const site = await openOwnRoles();
  const { superuser, prefix, registry } = site;
  await superuser.query(`CREATE ROLE ${prefix}farm; CREATE ROLE ${prefix}meek LOGIN PASSWORD 'pw'`);
  await expect(site.create('farm', 'schema')).rejects.toThrow(`role "${prefix}farm" already exists`);
  const url = Object.assign(new URL(site.database.url), { username: `${prefix}meek`, password: 'pw' }).href;
  const meek = parseConfig({ ...site.settings, databases: { main: { url } } });
  await expect(site.create('green', 'schema', meek)).rejects.toThrow(`ALTER ROLE "${prefix}meek" CREATEROLE`);
  expect(await registry.list()).toEqual([]);

  const other = await openOwnRoles({ schema_prefix: prefix });
  for (const each of [site, other]) await each.create('green', 'schema');
  expect(await rolesOf(site)).toEqual(['farm', 'green', expect.stringMatching(/^green_\w{8}$/), 'meek']);
  await dropTenant(other.config, other.registry, 'green');
  expect(await rolesOf(site)).toEqual(['farm', 'green', 'meek']);
});

test("migrate up gives a configured tenant its role, and opens new shared tables to it by the tenant's id", async () => {
  const { folder } = migrationsFolder({
    'shared/1_plans.sql': sqlFile(PLANS),
    'tenant/2_copy.sql': sqlFile('CREATE TABLE mine AS TABLE plans'),
  });
  const tenants = (id) => ({ green: { isolation: 'schema', id } });
  const site = await openOwnRoles({ migrations: folder, tenants: tenants(2) });
  expect(errors(await migrate(site.config, 'up', {}))).toEqual([]);
  expect(await column(await site.asRole('green'), 'SELECT id FROM mine')).toEqual([20]);
  site.settings.tenants = tenants(1);
  await expect(site.connect('green').then((green) => green.query('TABLE mine'))).rejects.toThrow('its former id');
});

test("own_role goes with no row tenant, and with no login's role", async () => {
  const roles = { reader: { plans: { allow: ['select'] } } };
  const logins = { web: { password: 'pw', tenants: 'all', role: 'reader' } };
  const site = await openOwnRoles({ roles, logins });
  const parse = (changes) => () => parseConfig({ ...site.settings, ...changes });
  expect(parse({ tenants: { baker: { id: 1, own_role: true } } })).toThrow('needs isolation: schema or database');
  expect(parse({ logins: { web: { password: 'pw', tenant: 'green', role: 'reader' } } })).toThrow(
    'cannot go with own_role',
  );
  await site.create('green', 'schema');
  const chosen = (await site.connect('web')).query("SET partywall.tenant = 'green'; SELECT 1");
  await expect(chosen).rejects.toThrow('login "web" has a `role`');
});

test.each([true, false])('a database tenant is a copy of the template (own_role: %s)', async (own_role) => {
  const template = await createDatabase("CREATE TABLE units AS SELECT 'kg' AS name");
  onTestFinished(template.drop);
  await template.owner.end();
  // Only a superuser can install it.
  await withConnection(template.superuserUrl, (client) => client.query('CREATE EXTENSION earthdistance CASCADE'));
  const { folder } = migrationsFolder({ 'tenant/1_spots.sql': sqlFile('CREATE TABLE spots (at earth)') });
  const site = await openOwnRoles({ own_role, migrations: folder });
  const { registry } = site;
  const from = (name) =>
    parseConfig({ ...site.settings, databases: { main: { url: site.database.url, template: name } } });
  const config = from(template.name);

  await expect(site.create('green', 'database', from('absent'))).rejects.toThrow('template "absent" does not exist');
  expect([await registry.list(), await rolesOf(site)]).toEqual([[], []]);
  await site.create('green', 'database', config);
  expect(await findDrift(config, {})).toMatchObject([{ differences: [] }]);
  const file = join(scratchFolder(), 'green.export');
  await exportTenant(config, registry, 'green', file);
  await importTenant(config, registry, 'farm', file, { id: '2' });
  expect(await column(await site.connect('farm'), 'SELECT name FROM units LEFT JOIN spots ON true')).toEqual(['kg']);
});
