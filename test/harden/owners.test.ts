import { expect, test, vi } from 'vitest';
import { hardenDatabase } from '../../src/harden/harden.js';
import { diagnose } from '../../src/inspect/doctor/diagnose.js';
import { openOwnRoles } from '../support/own-roles.js';
import { serverVersion } from '../support/postgres.js';

const SHOP = {
  sql: `
    CREATE TABLE plans (id serial PRIMARY KEY, tenant_id int, name text);
    CREATE INDEX ON plans (tenant_id);
    INSERT INTO plans (tenant_id, name) VALUES (1, 'own'), (2, 'FOREIGN'), (NULL, 'common');
    CREATE TABLE perks (plan_id int NOT NULL REFERENCES plans, name text);
    INSERT INTO perks VALUES (1, 'own'), (2, 'FOREIGN');
    CREATE TABLE events (tenant_id int, name text) PARTITION BY LIST (tenant_id);
    CREATE TABLE other_events PARTITION OF events DEFAULT;
    INSERT INTO events VALUES (1, 'own'), (2, 'FOREIGN');
    CREATE TABLE units AS SELECT 'kg' AS name;
    CREATE TABLE secrets AS SELECT 2 AS tenant_id, 'FOREIGN' AS name;
    CREATE MATERIALIZED VIEW copied AS TABLE plans;
    CREATE VIEW listed AS TABLE plans`,
  tables: { plans: { shared: true }, perks: { through: 'plan_id' }, units: 'global', secrets: 'hidden' },
};

const names = async (client, from) =>
  (await client.query(`SELECT name FROM ${from} ORDER BY 1`)).rows.map(({ name }) => name);
const denied = (client, sql) => expect(client.query(sql), sql).rejects.toMatchObject({ code: '42501' });

test("a tenant's role reaches shared tables only by the rules, hardened or not", async () => {
  const site = await openOwnRoles(SHOP);
  const { owner } = site.database;
  await site.create('green', 'schema');
  const green = await site.asRole('green');
  await green.query("SET partywall.tenant_id = '2'");

  for (const options of [{ ownersOnly: true }, {}, { undo: true }]) {
    await hardenDatabase(owner, site.config.rules, options);
    expect((await hardenDatabase(owner, site.config.rules, options)).statements).toEqual([]);
    const seen = [];
    for (const table of ['plans', 'perks', 'events', 'other_events', 'units']) seen.push(await names(green, table));
    expect(seen).toEqual([['common', 'own'], ['own'], ['own'], ['own'], ['kg']]);
    expect(await names(owner, 'plans')).toHaveLength(3);
  }
  expect((await green.query('UPDATE plans SET name = name')).rowCount).toBe(1);
  await green.query("INSERT INTO plans (tenant_id, name) VALUES (1, 'new')");
  for (const sql of [
    'INSERT INTO plans (tenant_id) VALUES (2)',
    'INSERT INTO perks VALUES (2)',
    'UPDATE plans SET tenant_id = NULL',
    'TABLE secrets',
    'TABLE copied',
    'TABLE listed',
    'TABLE partywall.role_ids_v2',
    'TRUNCATE perks',
    'BEGIN; LOCK units',
    "ROLLBACK; SELECT setval('plans_id_seq', 1)",
    'CREATE TABLE t (id int REFERENCES public.plans)',
  ])
    await denied(green, sql);

  await green.query('SET enable_seqscan = off');
  const { rows } = await green.query('EXPLAIN DELETE FROM plans');
  expect(JSON.stringify(rows)).toContain('plans_tenant_id_idx');
  await owner.query('ALTER TABLE plans FORCE ROW LEVEL SECURITY');
  expect(await names(owner, 'plans')).toHaveLength(4);
});

test("a tenant's role can neither drop the group's policies nor stop their renewal, and they bind no other role", async () => {
  const site = await openOwnRoles({
    sql: `CREATE TABLE plans (id int PRIMARY KEY, tenant_id int, name text);
      INSERT INTO plans VALUES (1, 1, 'own'), (2, 2, 'FOREIGN');
      CREATE TABLE perks (plan_id int NOT NULL REFERENCES plans, name text);
      INSERT INTO perks VALUES (1, 'own'), (2, 'FOREIGN')`,
    tables: { perks: { through: 'plan_id' } },
  });
  await site.create('green', 'schema');
  const green = await site.asRole('green');
  await green.query(`DROP OWNED BY partywall_owners_${site.database.name}`);
  expect(await names(green, 'plans')).toEqual(['own']);

  await green.query(`CREATE TABLE ${site.prefix}green.t (); CREATE TEMP TABLE u ();
    CREATE POLICY partywall_v9_x ON ${site.prefix}green.t; CREATE POLICY partywall_v9_x ON u`);
  await site.create('farm', 'schema');

  const reporter = `${site.prefix}reporter`;
  await site.superuser.query(`CREATE ROLE ${reporter}; GRANT ALL ON perks TO ${reporter}; SET ROLE ${reporter}`);
  expect((await site.superuser.query('UPDATE perks SET name = name')).rowCount).toBe(2);
});

test("a tenant's role cannot read another's row in the condition of an upsert", async () => {
  const site = await openOwnRoles({
    ...SHOP,
    sql: `${SHOP.sql}; CREATE TABLE prefs (tenant_id int, name text, PRIMARY KEY (tenant_id, name))`,
  });
  await site.create('green', 'schema');
  const green = await site.asRole('green');
  await green.query('CREATE TEMP VIEW mine AS TABLE plans');
  const upsert = (table, id = '2') =>
    `INSERT INTO ${table} AS t (id, tenant_id) VALUES (${id}, 1) ON CONFLICT (id) DO UPDATE SET name = '' WHERE t.name::int = 0`;
  for (const sql of [
    upsert('plans'),
    upsert('mine'),
    upsert('plans', "length(set_config('partywall.planned', 'xx', true))"),
    `WITH a AS (UPDATE plans SET name = name), b AS (${upsert('plans')}) SELECT`,
    `DO $$ BEGIN ${upsert('plans')}; END $$`,
  ])
    await denied(green, sql);

  const merge = 'MERGE INTO plans USING (SELECT) s ON id = 1 WHEN MATCHED THEN UPDATE SET name = name';
  await green.query(`INSERT INTO plans VALUES (9, 1) ON CONFLICT DO NOTHING; SELECT FROM plans FOR UPDATE;
    UPDATE plans SET name = name; INSERT INTO plans SELECT 8, 1 WHERE false; UPDATE plans SET name = name;
    ${serverVersion() < 150_000 ? '' : `${merge} WHEN NOT MATCHED THEN INSERT VALUES (1, 1);`.repeat(2)}`);
  const keyed = "INSERT INTO prefs VALUES (1, 'a') ON CONFLICT (tenant_id, name) DO UPDATE SET name = 'b'";
  await green.query(`${keyed}; ${keyed}`);
  await site.database.owner.query('CREATE UNIQUE INDEX ON prefs (name) INCLUDE (tenant_id)');
  await denied(green, keyed);
  await site.database.owner.query(upsert('plans', '7'));
});

const DEFINER = 'CREATE FUNCTION peek() RETURNS int SECURITY DEFINER RETURN 1';
const CASCADE = `CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN OLD; END';
  CREATE TABLE parts (plan_id int REFERENCES plans ON DELETE CASCADE);
  CREATE TRIGGER note BEFORE DELETE ON parts FOR EACH ROW EXECUTE FUNCTION note()`;

test('each way out of a role is named with the statement that closes it, and stops only that service', async () => {
  const site = await openOwnRoles(SHOP);
  const { superuser, prefix, config, database } = site;
  await superuser.query('GRANT CREATE ON SCHEMA public TO PUBLIC');
  await expect(site.create('green', 'schema')).rejects.toThrow('REVOKE CREATE ON SCHEMA public FROM PUBLIC;');
  expect(await site.registry.list()).toEqual([]);
  await superuser.query('REVOKE CREATE ON SCHEMA public FROM PUBLIC');
  await site.create('green', 'schema');
  await site.create('farm', 'schema');
  const [green, farm] = [await site.connect('green'), await site.connect('farm')];

  await (await site.asRole('farm')).query(`${DEFINER}; CREATE TABLE bills (); GRANT ALL ON bills TO PUBLIC;
    GRANT ALL ON SCHEMA ${prefix}farm TO PUBLIC; ${serverVersion() < 150_000 ? `GRANT ${prefix}farm TO ${prefix}green` : ''}`);
  await superuser.query(`ALTER ROLE ${prefix}farm CREATEDB`);
  await vi.waitFor(() => denied(farm, 'SELECT 1'), 5000);
  await green.query('SELECT 1');

  await superuser.query(
    `GRANT CREATE ON DATABASE ${database.name} TO PUBLIC; GRANT pg_read_all_data TO ${prefix}green`,
  );
  await database.owner.query(`${DEFINER}; ${CASCADE}; GRANT SELECT (name) ON listed TO PUBLIC;
    ALTER TABLE perks DISABLE ROW LEVEL SECURITY`);
  await vi.waitFor(() => denied(green, 'SELECT 1'), 5000);
  const findings = (await diagnose(config, 1000)).filter(({ check }) => check.startsWith('own-'));
  expect(new Set(findings.map(({ subject }) => subject))).toEqual(
    new Set([
      `database ${database.name}`,
      'function public.note()',
      'function public.peek()',
      `role ${prefix}farm`,
      `role ${prefix}green`,
      `schema ${prefix}farm`,
      'table public.perks',
      'view public.listed',
    ]),
  );
  for (const { fix } of findings) await superuser.query(fix.sql);
  for (const client of [green, farm]) await vi.waitFor(() => client.query('SELECT 1'), 5000);
});

test.each(["LANGUAGE plpgsql SET search_path = '' AS 'BEGIN RETURN 1::text; END'", 'RETURN helper()'])(
  'a trusted SECURITY DEFINER function that a tenant could mislead is a way out: %s',
  async (body) => {
    const site = await openOwnRoles({
      sql: `CREATE FUNCTION helper() RETURNS text LANGUAGE plpgsql AS 'BEGIN RETURN 1::text; END';
      CREATE FUNCTION peek() RETURNS text SECURITY DEFINER SET search_path = public, pg_temp RETURN helper();
      ${DEFINER.replace('peek', 'plain')}; REVOKE ALL ON FUNCTION peek, plain FROM PUBLIC`,
      functions: { trusted: ['peek', 'plain'] },
    });
    await site.create('green', 'schema');
    await site.database.owner.query(`CREATE OR REPLACE FUNCTION peek() RETURNS text SECURITY DEFINER ${body}`);
    const green = await site.asRole('green');
    await green.query(`CREATE FUNCTION who() RETURNS bool LANGUAGE plpgsql AS 'BEGIN RAISE ''as %'', current_user; END';
    CREATE DOMAIN pg_temp.text AS pg_catalog.text CHECK (who())`);
    await expect(green.query('SELECT peek()')).rejects.toThrow('as owner');
    await expect(site.create('farm', 'schema')).rejects.toThrow(/since function public.peek\(\) can run [^;]*\. Run/);
  },
);
