import { randomBytes } from 'node:crypto';
import { expect, onTestFinished, test, vi } from 'vitest';
import { hardenerFor } from '../../../src/admin/hardener.js';
import { parseConfig } from '../../../src/config/load-config.js';
import { hardenDatabase } from '../../../src/harden/harden.js';
import { adopt } from '../../../src/lifecycle/adopt/adopt.js';
import { findDrift } from '../../../src/lifecycle/migrations/drift.js';
import { migrate } from '../../../src/lifecycle/migrations/migrate.js';
import { createTenant } from '../../../src/lifecycle/tenants/create.js';
import { renameTenant } from '../../../src/lifecycle/tenants/rename.js';
import { moveTenant } from '../../../src/lifecycle/transfer/move-tenant.js';
import { recoverMove } from '../../../src/lifecycle/transfer/recover-move.js';
import { Registry } from '../../../src/tenants/registry.js';
import { errors, migrationsFolder, sqlFile } from '../../support/migrating.js';
import { openOwnRoles } from '../../support/own-roles.js';
import { createDatabase } from '../../support/postgres.js';
import { startTestProxy } from '../../support/proxy.js';

const OWNER = "tenant_id int DEFAULT NULLIF(current_setting('partywall.tenant_id', true), '')::int";
const LIBRARY = `
  CREATE EXTENSION citext;
  CREATE TYPE shelf AS ENUM ('public', 'staff');
  CREATE SEQUENCE slips;
  CREATE TABLE accounts (id int PRIMARY KEY, secret text);
  CREATE TABLE genres (name text PRIMARY KEY);
  CREATE TABLE books (id serial, title citext, shelf shelf DEFAULT 'public', genre text REFERENCES genres,
    ${OWNER} REFERENCES accounts, PRIMARY KEY (tenant_id, id), UNIQUE (tenant_id, title));
  CREATE TABLE labels (id serial PRIMARY KEY, text text, ${OWNER});
  CREATE TABLE notes (label int REFERENCES labels, text text);
  CREATE TABLE log (what text, ${OWNER}) PARTITION BY LIST (tenant_id);
  CREATE TABLE log_1 PARTITION OF log FOR VALUES IN (1);
  CREATE TABLE log_2 PARTITION OF log FOR VALUES IN (2);
  CREATE INDEX ON log (what);
  CREATE VIEW titles AS SELECT title FROM books WHERE title <> '';
  CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql SET search_path = public
    AS 'BEGIN INSERT INTO public.log VALUES (new.title); RETURN NULL; END';
  INSERT INTO accounts VALUES (1, 'ours'), (2, 'theirs');
  INSERT INTO genres VALUES ('crime');
  INSERT INTO books (title, genre, tenant_id) VALUES ('ours', 'crime', 1), ('theirs', NULL, 2);
  INSERT INTO labels (text, tenant_id) VALUES ('common', NULL), ('ours', 1), ('theirs', 2);
  INSERT INTO notes SELECT id, text FROM labels;
  CREATE TRIGGER note AFTER INSERT ON books FOR EACH ROW EXECUTE FUNCTION note();`;

/** The config's row tenants `ash` (id 1) and `elm` (id 2), hardened and with the column hidden. */
async function openLibrary(sql = '') {
  const database = await createDatabase(LIBRARY + sql);
  const { folder, write } = migrationsFolder();
  const prefix = `t${randomBytes(4).toString('hex')}_`;
  const settings = {
    hardened: true,
    hide_tenant_column: true,
    schema_prefix: prefix,
    migrations: folder,
    databases: { main: { url: database.url, pool_size: 4 } },
    tables: {
      accounts: 'hidden',
      'public.genres': 'global',
      labels: { column: 'tenant_id', shared: true },
      notes: { through: 'label' },
    },
    tenants: { ash: { id: 1 }, elm: { id: 2 } },
    logins: { app: { password: 'pw', tenants: 'all' } },
  };
  const config = parseConfig(settings);
  await hardenDatabase(database.owner, config.rules);
  const registry = await Registry.open(config);
  const proxy = await startTestProxy(database, settings);
  onTestFinished(async () => {
    await Promise.all([proxy.close(), registry.close()]);
    await database.drop();
  });
  const harden = hardenerFor(config);
  return {
    config,
    registry,
    prefix,
    write,
    owner: database.owner,
    connect: (name) => vi.waitFor(() => proxy.connect(`app.${name}`), 20_000),
    become: (isolation, options = {}) =>
      moveTenant(config, registry, 'ash', undefined, { isolation, harden, ...options }),
    copy: (name, id, isolation) => createTenant(config, registry, { name, id, isolation, from: 'ash' }, { harden }),
  };
}

const column = async (client, sql) =>
  (await client.query({ text: sql, rowMode: 'array' })).rows.map(([value]) => value);

test.each([
  ['schema', 'database', 'row'],
  ['database', 'schema', 'row'],
])(
  'a client keeps writing and migrations follow, from row to %s to %s to %s',
  async (...kinds) => {
    const { connect, become, owner, write, config } = await openLibrary();
    const [client, writer] = [await connect('ash'), await connect('ash')];
    const written = [];
    let moving = true;
    const writing = (async () => {
      const text = 'INSERT INTO books (title) VALUES ($1) ON CONFLICT (title) DO NOTHING RETURNING title';
      while (moving)
        written.push((await writer.query({ name: 'add', text, values: [`${written.length}`] })).rows[0].title);
    })();
    writing.catch(() => {});
    const slips = [];
    for (const [index, kind] of kinds.entries()) {
      await become(kind);
      slips.push(...(await column(client, "SELECT nextval('slips')")));
      expect((await client.query('TABLE labels ORDER BY id')).rows).toEqual([
        { id: 1, text: 'common' },
        { id: 2, text: 'ours' },
      ]);
      expect(await column(client, 'SELECT text FROM public.notes ORDER BY 1')).toEqual(['common', 'ours']);
      expect(await column(client, "SELECT title FROM titles WHERE title IN ('OURS', 'theirs')")).toEqual(['ours']);
      for (const [catalog, test] of [
        ['pg_class', "relname = 'genres'"],
        ['pg_indexes', "tablename = 'genres'"],
        ['pg_constraint', "conname = 'genres_pkey'"],
        ['pg_type', "typname = 'shelf'"],
        ['pg_type', "typname = 'citext'"],
        ['pg_proc', "proname = 'note'"],
        ['information_schema.columns', "table_name = 'books' AND column_name = 'title'"],
      ])
        expect(await column(client, `SELECT count(*) FROM ${catalog} WHERE ${test}`), test).toEqual(['1']);
      await expect(client.query('TABLE accounts')).rejects.toMatchObject({ code: '42501' });
      await expect(client.query('DELETE FROM genres')).rejects.toMatchObject({ code: '42501' });
      if (kind === 'row') break;
      expect(
        await column(
          owner,
          'SELECT DISTINCT tenant_id FROM (SELECT tenant_id FROM books UNION SELECT tenant_id FROM log) t',
        ),
      ).toEqual([2]);

      write(
        `shared/${index + 1}_more.sql`,
        sqlFile(`ALTER TABLE public.genres ADD c${index} public.citext; ALTER TYPE shelf ADD VALUE '${kind}'`),
      );
      expect(errors(await migrate(config, 'up', {}))).toEqual([]);
      await client.query(`SELECT c${index}, '${kind}'::shelf FROM genres`);
      expect(await findDrift(config, {})).toEqual([{ kind: 'tenant', name: 'ash', differences: [] }]);
    }
    moving = false;
    await writing;
    expect(slips).toEqual(['1', '2', '3']);
    written.sort();
    expect((await column(client, "SELECT title FROM books WHERE title <> 'ours'")).sort()).toEqual(written);
    expect((await column(client, 'TABLE log')).sort()).toEqual(written);
    expect(await column(await connect('elm'), 'SELECT text FROM notes ORDER BY 1')).toEqual(['common', 'theirs']);
  },
  120_000,
);

test('a copy of another kind gets its own id, and nothing of other tenants', async () => {
  const { connect, copy, owner, prefix } = await openLibrary('ALTER TABLE books DROP CONSTRAINT books_tenant_id_fkey');
  await copy('oak', 3, 'schema');
  const oak = await connect('oak');
  await oak.query("INSERT INTO books (title) VALUES ('new')");
  expect(await column(oak, 'TABLE titles ORDER BY 1')).toEqual(['new', 'ours']);
  expect(await column(owner, `SELECT tableoid::regclass::text FROM ${prefix}oak.log`)).toEqual([`${prefix}oak.log_3`]);
  expect(await column(owner, `SELECT text FROM ${prefix}oak.labels ORDER BY 1`)).toEqual(['common', 'ours']);
  expect(await column(owner, `SELECT to_regclass('${prefix}oak.log_2')`)).toEqual([null]);
}, 60_000);

test('what cannot come back is refused by name, and the tenant stays as it is', async () => {
  const { become, owner, prefix, registry, connect } = await openLibrary();
  await become('schema', { dryRun: true });
  expect(await column(owner, "SELECT to_regclass('partywall.tenants')")).toEqual([null]);
  await become('schema');
  const own = `${prefix}ash`;
  expect(await column(owner, `SELECT secret FROM ${own}.accounts`)).toEqual(['ours']);
  for (const [change, undo, complaint] of [
    [`CREATE TABLE ${own}.extra ()`, `DROP TABLE ${own}.extra`, 'table extra has no place'],
    [`ALTER TABLE ${own}.books ADD isbn text`, `ALTER TABLE ${own}.books DROP isbn`, 'isbn text'],
    [`INSERT INTO ${own}.accounts VALUES (7)`, `DELETE FROM ${own}.accounts WHERE id = 7`, 'public.accounts'],
    [`INSERT INTO ${own}.labels VALUES (3, 'clash', 1)`, `DELETE FROM ${own}.labels WHERE id = 3`, 'labels_pkey'],
  ]) {
    await owner.query(change);
    await expect(become('row')).rejects.toThrow(complaint);
    await owner.query(undo);
  }
  expect(await registry.find('ash')).toMatchObject({ isolation: 'schema', progress: {} });
  await owner.query('CREATE TABLE later (tenant_id int)');
  const client = await connect('ash');
  await client.query("INSERT INTO books (title) VALUES ('still')");
  await expect(client.query('INSERT INTO later DEFAULT VALUES')).rejects.toThrow('permission denied for table');
}, 60_000);

test('code that would reach the shared tables from a schema is refused', async () => {
  const bodies = {
    sweep: "EXECUTE 'DELETE FROM public.log'",
    joined: "EXECUTE format('DELETE FROM %I.log', 'public')",
    configured: "PERFORM set_config('search_path', 'public, pg_temp', true)",
    spelled: "EXECUTE 'SET search_path = public'",
    standard: "SET SCHEMA 'public'",
    harmless: "UPDATE books SET shelf = 'public'",
  };
  const functions = Object.entries(bodies).map(
    ([name, body]) => `CREATE FUNCTION ${name}() RETURNS void LANGUAGE plpgsql AS $$ BEGIN ${body}; END $$;`,
  );
  const { become } = await openLibrary(`${functions.join('')}
    CREATE TRIGGER passes AFTER UPDATE ON books FOR EACH ROW EXECUTE FUNCTION note('public');
    CREATE TRIGGER harmless AFTER UPDATE ON books FOR EACH ROW WHEN (new.shelf = 'public') EXECUTE FUNCTION note()`);
  const { message } = await become('schema').catch((error) => error);
  for (const name of [...Object.keys(bodies), 'passes']) expect(message.includes(name), name).toBe(name !== 'harmless');
}, 60_000);

test("a renamed tenant's functions do not write to the next tenant of its old name", async () => {
  const { config, registry, connect, copy, owner, prefix } = await openLibrary(
    'ALTER TABLE books DROP CONSTRAINT books_tenant_id_fkey',
  );
  await copy('oak', 3, 'schema');
  await renameTenant(config, registry, 'oak', 'yew');
  await copy('oak', 4, 'schema');
  await (await connect('yew')).query("INSERT INTO books (title) VALUES ('new')");
  expect(await column(owner, `SELECT what FROM ${prefix}yew.log`)).toEqual(['new']);
  expect(await column(owner, `SELECT what FROM ${prefix}oak.log`)).toEqual([]);
}, 60_000);

test('a tenant comes back to a table that was adopted while it was away', async () => {
  const { become, connect, config, write, owner } = await openLibrary('DROP FUNCTION note CASCADE; DROP VIEW titles');
  await become('schema');
  write('shared/1_loans.sql', sqlFile('CREATE TABLE loans (id int PRIMARY KEY, renews int REFERENCES loans)'));
  expect(errors(await migrate(config, 'up', {}))).toEqual([]);
  await owner.query('INSERT INTO loans VALUES (1)');
  await adopt(config, 'elm', {});
  const client = await connect('ash');
  await vi.waitFor(() => client.query('INSERT INTO loans VALUES (1, 1)'), 20_000);
  await become('row');
  expect((await owner.query('TABLE loans ORDER BY tenant_id')).rows).toEqual([
    { id: 1, renews: 1, tenant_id: 1 },
    { id: 1, renews: null, tenant_id: 2 },
  ]);
}, 60_000);

test('a change that dies after its seal is undone, though both ends are in one database', async () => {
  const { config, registry, owner, prefix, connect } = await openLibrary();
  const dying = await Registry.open(config);
  const update = dying.update.bind(dying);
  dying.update = (name, changes) =>
    changes.became ? dying.close().then(() => update(name, changes)) : update(name, changes);
  const harden = hardenerFor(config);
  await expect(moveTenant(config, dying, 'ash', undefined, { isolation: 'schema', harden })).rejects.toThrow();
  await vi.waitFor(async () => {
    await recoverMove(config, 'ash');
    expect((await registry.find('ash')).progress).toEqual({});
  }, 30_000);
  expect(await column(owner, `SELECT to_regnamespace('${prefix}ash')`)).toEqual([null]);
  const client = await connect('ash');
  await client.query("INSERT INTO books (title) VALUES ('still')");
  expect(await column(client, 'TABLE titles ORDER BY 1')).toEqual(['ours', 'still']);
}, 60_000);

test('a tenant keeps its own role between schema and database, and loses it as a row tenant', async () => {
  const { create, connect, config, registry, superuser, prefix } = await openOwnRoles({
    sql: 'CREATE TABLE visits (tenant_id int, page text); INSERT INTO visits VALUES (2, $$theirs$$)',
  });
  await create('green', 'schema');
  const client = await connect('green');
  await client.query("CREATE TABLE drafts AS SELECT 'draft' AS page; INSERT INTO visits VALUES (1, 'ours')");
  const become = (isolation) => moveTenant(config, registry, 'green', undefined, { isolation });
  for (const kind of ['database', 'schema']) {
    await become(kind);
    await client.query("DO $$ BEGIN UPDATE drafts SET page = 'draft'; END $$");
    expect(await column(client, 'SELECT page FROM visits UNION TABLE drafts ORDER BY 1')).toEqual(['draft', 'ours']);
  }
  await expect(become('row')).rejects.toThrow('table drafts has no place');
  await client.query('DROP TABLE drafts');
  await become('row');
  expect(await column(client, 'SELECT page FROM visits')).toEqual(['ours']);
  expect(await column(superuser, `SELECT rolname FROM pg_roles WHERE starts_with(rolname, '${prefix}')`)).toEqual([]);
}, 120_000);
