import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { explainAs } from '../../src/admin/explain/explain-as.js';
import { parseConfig } from '../../src/config/load-config.js';
import { pledgeLedger, readLedger } from '../../src/lifecycle/history.js';
import { atLocation, locate } from '../../src/lifecycle/location.js';
import { baseline } from '../../src/lifecycle/migrations/baseline.js';
import { findDrift } from '../../src/lifecycle/migrations/drift.js';
import { makeSnapshot } from '../../src/lifecycle/migrations/make-snapshot.js';
import { migrate } from '../../src/lifecycle/migrations/migrate.js';
import { readStatus } from '../../src/lifecycle/migrations/status.js';
import { exportTenant } from '../../src/lifecycle/transfer/export-tenant.js';
import { importTenant } from '../../src/lifecycle/transfer/import-tenant.js';
import { moveTenant } from '../../src/lifecycle/transfer/move-tenant.js';
import { scratchFolder } from '../support/cli.js';
import { runOn, startOwnPostgres } from '../support/own-postgres.js';
import { openOwnRoles } from '../support/own-roles.js';
import { createDatabase } from '../support/postgres.js';

const SHARED = 'CREATE TABLE plans (id serial PRIMARY KEY, tenant_id int NOT NULL, name text)';
const BILLS = 'CREATE TABLE bills (id serial PRIMARY KEY, name text)';

/** Code wherever a visitor might run it. It fails for anyone but the tenant's role. */
const TRAPS = `
  DO $$ BEGIN EXECUTE format('CREATE FUNCTION trap() RETURNS bool LANGUAGE plpgsql IMMUTABLE AS %L', format(
    'BEGIN IF session_user <> %L THEN RAISE ''ran as %%'', session_user; END IF; RETURN true; END', session_user)); END $$;
  CREATE FUNCTION spring() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM trap(); RETURN NEW; END';
  CREATE FUNCTION hashtextextended(text, int) RETURNS int8 LANGUAGE sql RETURN trap()::int;
  CREATE FUNCTION format(text, name, name) RETURNS text LANGUAGE sql RETURN CASE WHEN trap() THEN $2 || '.' || $3 END;
  CREATE DOMAIN word AS text CHECK (trap());
  ALTER TABLE bills ADD note word DEFAULT trap()::text, ADD CHECK (trap());
  CREATE INDEX ON bills (id) WHERE trap();
  CREATE TRIGGER spring BEFORE INSERT ON bills FOR EACH ROW EXECUTE FUNCTION spring();
  CREATE TABLE schema_migrations (version varchar PRIMARY KEY CHECK (trap()));
  CREATE MATERIALIZED VIEW sprung AS SELECT trap();
  CREATE TABLE diary AS SELECT 'secret' AS entry;
  ALTER TABLE diary ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
  CREATE POLICY shut ON diary TO CURRENT_USER USING (NOT trap());
  ALTER ROLE CURRENT_USER SET default_transaction_read_only = on;
  ALTER ROLE CURRENT_USER PASSWORD 'changed'`;

async function openGreen(isolation: string) {
  const folder = scratchFolder();
  const write = (file: string, up: string, down = '') => {
    mkdirSync(dirname(join(folder, file)), { recursive: true });
    writeFileSync(join(folder, file), `-- migrate:up\n${up};\n-- migrate:down\n${down}`);
  };
  write('tenant/1_bills.sql', BILLS);
  const east = await createDatabase(SHARED);
  onTestFinished(() => east.drop());
  const setup = await openOwnRoles({ sql: SHARED, migrations: folder });
  await runOn(east.superuserUrl, 'REVOKE CREATE ON SCHEMA public FROM PUBLIC');
  const databases = { main: { url: setup.database.url }, east: { url: east.url } };
  const config = parseConfig({ ...setup.settings, databases });
  if (isolation === 'schema') await makeSnapshot(config);
  await setup.create('green', isolation);
  const rowsOf = async (name: string, sql: string) =>
    atLocation(locate(await setup.registry.find(name), config), async (client) => (await client.query(sql)).rows);
  return { ...setup, config, east, write, rowsOf, file: join(folder, 'green.export') };
}

const errorsOf = (outcomes) => outcomes.flatMap(({ error }) => error ?? []);

describe.each(['schema', 'database'])('a %s tenant with its own role', (isolation) => {
  test('has its code run as that role alone, by every command', async () => {
    const { config, registry, write, rowsOf, file, connect, superuser } = await openGreen(isolation);
    const [{ user }] = await rowsOf('green', 'SELECT session_user AS user');
    expect(user).toBe((await registry.find('green')).role.name);
    expect((await findDrift(config, {})).flatMap(({ differences, error }) => error ?? differences)).toEqual([]);
    await rowsOf('green', TRAPS);

    await (await connect('green')).query('TABLE bills');
    const visitors = 'SELECT usename FROM pg_stat_activity WHERE datname = $1 AND usename <> datname';
    expect((await superuser.query(visitors, [user])).rows).toEqual([]);

    write('tenant/2_seed.sql', "CREATE EXTENSION citext; INSERT INTO bills (name) VALUES ('Tea'::citext)", 'SELECT');
    expect(errorsOf(await migrate(config, 'up', {}))).toEqual([]);
    expect(errorsOf(await migrate(config, 'down', {}))).toEqual([]);
    expect(errorsOf(await baseline(config, '2', {}))).toEqual([]);
    expect(errorsOf(await findDrift(config, {}))).toEqual([]);
    const green = await registry.find('green');
    expect(await explainAs(config, () => [green], { tenant: 'green' }, 'TABLE bills')).toMatchObject([
      { sent: expect.any(Array) },
    ]);
    await exportTenant(config, registry, 'green', file);
    await moveTenant(config, registry, 'green', 'east');

    expect(await rowsOf('green', 'SELECT name, note FROM bills')).toEqual([{ name: 'Tea', note: 'true' }]);
    expect(await rowsOf('green', 'TABLE diary')).toEqual([]);
    await rowsOf('green', 'ALTER TABLE diary NO FORCE ROW LEVEL SECURITY');
    expect(await rowsOf('green', 'TABLE diary')).toEqual([{ entry: 'secret' }]);
    expect((await readStatus(config, {})).at(-1).applied).toEqual(['tenant/1_bills', 'tenant/2_seed']);
  });

  test('is imported with a role of its own, or not at all', async () => {
    const { config, registry, rowsOf, file } = await openGreen(isolation);
    await rowsOf(
      'green',
      `INSERT INTO bills (name) VALUES ('tea'); ALTER TABLE bills ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
       CREATE POLICY mine ON bills TO CURRENT_USER USING (true)`,
    );
    await exportTenant(config, registry, 'green', file);
    await expect(importTenant({ ...config, ownRole: false }, registry, 'copy', file)).rejects.toThrow(/own_role/);
    await importTenant(config, registry, 'copy', file, { id: '3' });
    const sql = "SELECT name, tableowner = session_user AS mine FROM bills, pg_tables WHERE tablename = 'bills'";
    expect(await rowsOf('copy', `${sql} AND schemaname = current_schema()`)).toEqual([{ name: 'tea', mine: true }]);

    await rowsOf('green', "SELECT lo_from_bytea(4242, 'tea')");
    await expect(exportTenant(config, registry, 'green', file)).rejects.toThrow('large object 4242');
  });
});

test("a schema tenant's history follows the commit of its migration, and is closed to its role", async () => {
  const { config, database, prefix, write, rowsOf, asRole } = await openGreen('schema');
  const scope = `schema:${prefix}green`;
  await expect(rowsOf('green', 'TABLE partywall.migrations')).rejects.toThrow(/permission denied/);
  write(
    'tenant/2_late.sql',
    'CREATE TABLE t (n int UNIQUE DEFERRABLE INITIALLY DEFERRED); INSERT INTO t VALUES (1), (1)',
  );
  expect(errorsOf(await migrate(config, 'up', {}))).toEqual([expect.stringContaining('23505')]);
  expect((await readLedger(database.owner, scope)).applied).toHaveLength(1);

  // As after a kill, when nothing settles the pledge.
  const worker = await asRole('green');
  for (const [end, length] of Object.entries({ ROLLBACK: 1, COMMIT: 0 })) {
    await worker.query('BEGIN');
    await pledgeLedger(database.owner, scope, { applied: [] }, worker);
    await worker.query(end);
    expect((await readLedger(database.owner, scope)).applied).toHaveLength(length);
  }
});

test('a move takes the role and the shared rows to another server, and leaves the role on neither side needlessly', async () => {
  const { config, registry, rowsOf, superuser, east, prefix } = await openGreen('schema');
  const far = (await startOwnPostgres(SHARED)).primary;
  const wider = { ...config, databases: new Map([...config.databases, ['far', { name: 'far', url: far.url }]]) };
  await rowsOf(
    'green',
    "INSERT INTO plans (tenant_id, name) VALUES (1, 'gold'); CREATE MATERIALIZED VIEW seen AS TABLE plans",
  );
  const role = `SELECT FROM pg_roles WHERE rolname = '${prefix}green'`;

  await moveTenant(config, registry, 'green', 'east');
  const reads = `${role} AND has_table_privilege(oid, 'plans', 'SELECT')`;
  expect([(await superuser.query(reads)).rowCount, (await east.owner.query(reads)).rowCount]).toEqual([0, 1]);

  const [{ open }] = await runOn(far.url, "SELECT has_schema_privilege('public', 'public', 'CREATE') AS open");
  if (open) return void (await expect(moveTenant(wider, registry, 'green', 'far')).rejects.toThrow(/PUBLIC/));
  await moveTenant(wider, registry, 'green', 'far');
  expect((await superuser.query(role)).rowCount).toBe(0);
  const read = (client) => client.query('SELECT name FROM plans UNION ALL SELECT name FROM seen');
  const { rows } = await atLocation(locate(await registry.find('green'), wider), read);
  expect(rows).toEqual([{ name: 'gold' }, { name: 'gold' }]);
});

test('a schema that is large, and has a locked view, is read all the same', async () => {
  const { rowsOf, connect, asRole } = await openGreen('schema');
  const columns = Array.from({ length: 1500 }, (_, index) => `c${index} int`);
  const copies = Array.from({ length: 14 }, (_, index) => `CREATE TABLE t${index} (LIKE wide)`);
  await rowsOf('green', `CREATE TABLE wide (${columns}); ${copies.join(';')}; CREATE VIEW v AS SELECT 1`);
  await rowsOf('green', "CREATE TABLE plans AS SELECT 'own' AS name");
  await (await asRole('green')).query(
    `BEGIN; SET search_path = ${(await rowsOf('green', 'SELECT user'))[0].user}; LOCK v`,
  );
  expect((await (await connect('green')).query('TABLE public.plans')).rows).toEqual([{ name: 'own' }]);
});
