import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { describe, expect, onTestFinished, test } from 'vitest';
import { scratchFolder } from '../../support/cli.js';
import { openHardenableDatabase, rowsOf } from '../../support/hardenable-database.js';
import { openOwnRoles } from '../../support/own-roles.js';
import { createDatabase, serverVersion } from '../../support/postgres.js';
import { startTestProxy } from '../../support/proxy.js';

const BIN = process.env.PG_BIN ?? `/usr/lib/postgresql/${Math.floor(serverVersion() / 10_000)}/bin`;
const run = (tool, ...args) => promisify(execFile)(join(BIN, tool), args);

const SQL = `
  INSERT INTO goods (tenant_id, name) VALUES (2, 'FOREIGN tulip'), (2, 'FOREIGN fern');
  CREATE TYPE grade AS ENUM ('fine');
  CREATE TABLE safe (id serial PRIMARY KEY, code text DEFAULT 'FOREIGN');
  CREATE VIEW over_safe AS SELECT 'FOREIGN' AS word, id FROM safe;
  CREATE VIEW over_that AS SELECT * FROM over_safe;
  CREATE FUNCTION from_safe(safe) RETURNS text LANGUAGE sql AS $$SELECT 'FOREIGN'$$;
  CREATE SEQUENCE bill_numbers;
  CREATE TABLE batches (
    id int GENERATED ALWAYS AS IDENTITY (INCREMENT -1) PRIMARY KEY, good int NOT NULL REFERENCES goods, grade grade,
    safe int DEFAULT nextval('safe_id_seq') REFERENCES safe, bill text DEFAULT 'B' || nextval('bill_numbers'),
    cost int NOT NULL UNIQUE CHECK (cost IS NOT NULL), CHECK (good > 0));
  INSERT INTO batches (good, safe, cost) VALUES (1, NULL, 70707), (2, NULL, 5), (2, NULL, 6);
  CREATE TABLE featured (good int REFERENCES goods);
  INSERT INTO featured VALUES (2);
  CREATE TABLE events (id serial, tenant_id int NOT NULL) PARTITION BY LIST (tenant_id);
  CREATE TABLE events_baker PARTITION OF events FOR VALUES IN (1);
  CREATE TABLE "events_FOREIGN" PARTITION OF events FOR VALUES IN (2, 11);
  CREATE INDEX ON events (id);
  INSERT INTO events (tenant_id) VALUES (1), (2);
  CREATE TYPE tenant_tailor.cloth AS ENUM ('tweed');
  CREATE TABLE tenant_tailor.goods (id serial PRIMARY KEY, name text, cloth tenant_tailor.cloth, unit text REFERENCES units);
  CREATE VIEW tenant_tailor.tweeds AS SELECT name FROM tenant_tailor.goods WHERE cloth = 'tweed';
  INSERT INTO tenant_tailor.goods VALUES (DEFAULT, 'tenant_tailor.coat', 'tweed', 'kg');
  CREATE SCHEMA "tenant_FOREIGN"; CREATE TABLE "tenant_FOREIGN".secrets (good int REFERENCES goods);`;

const TABLES = { units: 'global', featured: 'global', vault: 'hidden', safe: 'hidden', batches: { through: 'good' } };

async function open({ hardened = false } = {}) {
  const hardenable = await openHardenableDatabase(SQL);
  if (hardened) await hardenable.harden({ tables: TABLES });
  const proxy = await startTestProxy(hardenable.database, {
    hardened,
    tables: TABLES,
    tenants: { baker: { id: 1 }, tailor: { isolation: 'schema' } },
    roles: {
      clerk: {
        goods: { allow: ['select'], where: 'id > 1' },
        batches: { allow: ['select'], hide: ['cost'] },
        events_baker: { allow: ['select'] },
      },
    },
    logins: {
      baker: { tenant: 'baker' },
      clerk: { tenant: 'baker', role: 'clerk' },
      fitter: { tenant: 'tailor', role: 'clerk' },
      signup: { tenants: 'all', manage_tenants: true },
      deploy: { tenant: 'tailor', as_public: true },
    },
  });
  onTestFinished(proxy.close);
  const { owner, name } = hardenable.database;
  return { proxy, owner, urlOf: (login) => `postgres://${login}:pw@127.0.0.1:${proxy.port}/${name}` };
}

/** Dumps, restores into a plain database, and gives the dump's text and a way to query the copy. */
async function restore(url, ...options) {
  const [file, copy] = [join(scratchFolder(), 'dump'), await createDatabase()];
  onTestFinished(copy.drop);
  await run('pg_dump', '-Fc', '-f', file, ...options, url);
  await run('pg_restore', '--exit-on-error', '--no-owner', '-d', copy.url, file);
  const { stdout: text } = await run('pg_restore', '-f', '-', file);
  expect(text).not.toMatch(/FOREIGN(?! KEY)|rose|partywall[^_]|partywall_(v1|tenant)|vault|unruled|ROW LEVEL|REVOKE/);
  return { text, rows: (sql) => rowsOf(copy.owner, sql) };
}

describe.skipIf(!existsSync(join(BIN, 'pg_dump')))('pg_dump', () => {
  test("gives a row tenant its rows, and sequences that tell of no one else's", async () => {
    const { rows } = await restore((await open({ hardened: true })).urlOf('baker'), '--inserts');
    expect(await rows('SELECT name, cost, unit FROM names JOIN batches ON good = names.id, units')).toEqual([
      ['bread', 70707, 'kg'],
    ]);
    expect(await rows('TABLE events')).toEqual([[1, 1]]);
    expect(
      await rows(
        "SELECT nextval('goods_id_seq'), nextval('events_id_seq'), nextval('batches_id_seq'), nextval('bill_numbers')",
      ),
    ).toEqual([['2', '2', '-2', '4']]);
    expect(await rows("SELECT conname FROM pg_constraint WHERE contype = 'f' ORDER BY 1")).toEqual([
      ['batches_good_fkey'],
      ['goods_unit_fkey'],
    ]);
  });

  test('leaves out what a role may not read, and the constraints that would miss it', async () => {
    const { text, rows } = await restore((await open()).urlOf('clerk'));
    expect(text).not.toMatch(/70707|bread|events\b|'public.bill_numbers', 3/);
    expect(await rows('TABLE events_baker')).toEqual([[1, 1]]);
    expect(
      await rows(
        "SELECT conname FROM pg_constraint WHERE conrelid = 'batches'::regclass AND contype <> 'n' ORDER BY 1",
      ),
    ).toEqual([['batches_good_check'], ['batches_pkey']]);
  });

  test('stops where a mistake would cost it rows', async () => {
    const { owner, urlOf } = await open({ hardened: true });
    await expect(run('pg_dump', urlOf('signup'))).rejects.toThrow(/no tenant/i);
    await owner.query('CREATE TABLE late (tenant_id int NOT NULL)');
    await expect(run('pg_dump', urlOf('baker'))).rejects.toThrow('not hardened');
  });

  test.each([
    ['signup.tailor', 'tenant_tailor'],
    ['deploy', 'public'],
  ])('gives the login %s its schema as %s', async (login, schema) => {
    const { rows } = await restore((await open({ hardened: true })).urlOf(login));
    expect(await rows(`INSERT INTO ${schema}.goods (unit) VALUES ('kg') RETURNING id`)).toEqual([[2]]);
    expect(await rows(`TABLE ${schema}.tweeds`)).toEqual([['tenant_tailor.coat']]);
  });

  test.each([
    ['database', false],
    ['database', true],
    ['schema', true],
  ])('gives a %s tenant its own objects (own_role: %s)', async (isolation, own_role) => {
    const roles = await openOwnRoles({
      sql: `CREATE TABLE notes (id serial PRIMARY KEY, tenant_id int NOT NULL, body text); CREATE TABLE unruled ();
        INSERT INTO notes (tenant_id, body) VALUES (1, 'tea'), (2, 'FOREIGN')`,
      own_role,
      logins: { green: { tenant: 'green', password: 'pw', ddl: true, as_public: true } },
    });
    for (const name of ['green', 'farm']) await roles.create(name, isolation);
    const green = await roles.connect('green');
    await green.query("CREATE TABLE pets (id serial PRIMARY KEY, name text); INSERT INTO pets (name) VALUES ('cat')");
    if (own_role) {
      await green.query(`CREATE FUNCTION shout() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN new.name = upper(new.name); RETURN new; END';
        CREATE TRIGGER shout BEFORE INSERT ON pets FOR EACH ROW EXECUTE FUNCTION shout()`);
    }
    const url = `postgres://green:pw@127.0.0.1:${green.port}/${green.database}`;
    const { text, rows } = await restore(url, '-x');
    expect(text).not.toContain('farm');
    expect(await rows("INSERT INTO pets (name) VALUES ('dog') RETURNING *")).toEqual([[2, own_role ? 'DOG' : 'dog']]);
    if (isolation === 'database' && own_role) {
      await green.query("SELECT lo_from_bytea(0, 'x')");
      expect(await rowsOf(green, 'SELECT count(*) FROM pg_largeobject_metadata')).toEqual([['1']]);
    }
    if (isolation !== 'schema') return;
    expect(await rows("SELECT body, nextval('notes_id_seq') FROM notes")).toEqual([['tea', '2']]);
    // A dump that lacked the cat would be worse than none.
    await green.query('ALTER TABLE pets ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY');
    await expect(run('pg_dump', '-t', 'pets', url)).rejects.toThrow('row-level security');
    await expect(run('pg_dump', '--enable-row-security', url)).resolves.toMatchObject({ stderr: '' });
  });
});

test('the statements that pg_dump needs open nothing else', async () => {
  const client = await (await open()).proxy.connect('baker');
  const codeOf = (sql) =>
    client.query(sql).then(
      () => 'ok',
      ({ code }) => code,
    );
  expect(await codeOf('SELECT last_value FROM goods_id_seq')).toBe('42501');
  await client.query("SET search_path = ''");
  expect(await codeOf('SELECT 1; LOCK public.goods IN ACCESS SHARE MODE')).toBe('ok');
  expect(await codeOf('SELECT 1; LOCK public.events * IN ACCESS SHARE MODE')).toBe('ok');
  for (const sql of [
    'SELECT 1; LOCK public.goods IN ROW SHARE MODE',
    'SELECT 1; LOCK public.vault IN ACCESS SHARE MODE',
    'SELECT 1; LOCK public.names IN ACCESS SHARE MODE',
    "SELECT set_config(name, 'owner', false) FROM pg_settings WHERE name = 'role'",
    "SELECT pg_get_sequence_data('public.goods_id_seq'), pg_show_all_settings()",
  ]) {
    expect([sql, await codeOf(sql)]).toEqual([sql, expect.stringMatching(/42501|42883/)]);
  }
  expect(await rowsOf(client, "SELECT last_value FROM pg_sequences WHERE sequencename = 'goods_id_seq'")).toEqual([
    [null],
  ]);
});

test("a role's login gets no count of the rows that it may not read", async () => {
  const { proxy, owner } = await open();
  await owner.query('ANALYZE tenant_tailor.goods');
  const [deploy, fitter] = [await proxy.connect('deploy'), await proxy.connect('fitter')];
  const sql = "SELECT max(n_live_tup)::int FROM pg_stat_user_tables WHERE relname = 'goods'";
  await expect.poll(async () => (await rowsOf(deploy, sql))[0][0]).toBeGreaterThan(0);
  expect(await rowsOf(fitter, sql)).toEqual([[0]]);
});

test("pgAdmin's first query changes a setting through pg_show_all_settings", async () => {
  const client = await (await open()).proxy.connect('baker');
  await client.query(
    "SELECT set_config('bytea_output', 'escape', false) FROM pg_show_all_settings() WHERE name = 'bytea_output'",
  );
  expect(
    await rowsOf(
      client,
      "SELECT 'ab'::bytea::text, setting FROM pg_show_all_settings() s WHERE s.name = 'search_path'",
    ),
  ).toEqual([['ab', 'public']]);
});
