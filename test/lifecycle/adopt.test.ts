import pg from 'pg';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { withConnection } from '../../src/catalog/direct-connection.js';
import { parseConfig } from '../../src/config/load-config.js';
import { adopt } from '../../src/lifecycle/adopt/adopt.js';
import { undoAdoption } from '../../src/lifecycle/adopt/undo.js';
import { eraseRows } from '../../src/lifecycle/rows/shared-rows.js';
import { tablesForId, tenantTables } from '../../src/lifecycle/rows/shared-tables.js';
import { runCli, startCli, writeConfig } from '../support/cli.js';
import { rowsOf } from '../support/hardenable-database.js';
import { createDatabase, serverVersion } from '../support/postgres.js';
import { startTestProxy } from '../support/proxy.js';

const IS_14 = serverVersion() < 150_000;

const MARINA = `
  CREATE SCHEMA "Büro";
  CREATE TABLE flags (code text PRIMARY KEY);
  CREATE TABLE boats (id int CONSTRAINT boat_key PRIMARY KEY WITH (fillfactor = 70), name text COLLATE "C" NOT NULL,
    flag text REFERENCES flags, tons int, CONSTRAINT one_name UNIQUE (name) INCLUDE (tons) WITH (fillfactor = 50) DEFERRABLE INITIALLY DEFERRED);
  CREATE UNIQUE INDEX boats_lower ON boats (lower(name) text_pattern_ops DESC) WITH (fillfactor = 60) WHERE tons > 0;
  ALTER INDEX boats_lower ALTER COLUMN 1 SET STATISTICS 500;
  CREATE INDEX boats_tons ON boats (tons);
  CREATE INDEX boats_hash ON boats USING hash (name);
  ALTER TABLE boats CLUSTER ON boat_key, REPLICA IDENTITY USING INDEX boat_key;
  COMMENT ON CONSTRAINT boat_key ON boats IS 'it''s the key';
  COMMENT ON INDEX boats_lower IS 'lower';
  CREATE TABLE "Büro"."a ""(b); c" ("ä, (x" int PRIMARY KEY, boat int NOT NULL);
  ALTER TABLE "Büro"."a ""(b); c" ADD CONSTRAINT "to (boat" FOREIGN KEY (boat) REFERENCES boats MATCH FULL
    ON UPDATE CASCADE ON DELETE CASCADE DEFERRABLE NOT VALID;
  COMMENT ON CONSTRAINT "to (boat" ON "Büro"."a ""(b); c" IS 'odd';
  CREATE UNLOGGED TABLE berths (during int4range, EXCLUDE USING gist (during WITH &&));
  CREATE TABLE trips (id int, year int, boat int REFERENCES boats, PRIMARY KEY (id, year) WITH (fillfactor = 80)) PARTITION BY LIST (year);
  CREATE TABLE old_trips (id int NOT NULL, year int NOT NULL, boat int CONSTRAINT own_boat REFERENCES boats,
    CONSTRAINT own_name PRIMARY KEY (id, year));
  ALTER TABLE trips ATTACH PARTITION old_trips FOR VALUES IN (1);
  CREATE TABLE new_trips PARTITION OF trips DEFAULT PARTITION BY HASH (id);
  CREATE TABLE all_new PARTITION OF new_trips FOR VALUES WITH (MODULUS 1, REMAINDER 0);
  CREATE INDEX trips_boat ON trips (boat);
  CREATE TABLE stops (trip int, year int, FOREIGN KEY (trip, year) REFERENCES trips);
  CREATE TABLE notes (id int PRIMARY KEY);
  CREATE TABLE long_notes (body text UNIQUE) INHERITS (notes);
  CREATE VIEW busy WITH (security_barrier) AS
    SELECT b.id, b.name, count(t.id) FROM boats b LEFT JOIN trips t ON t.boat = b.id GROUP BY b.id
    UNION ALL SELECT id, name, 0 FROM boats WHERE false GROUP BY tons, id;
  CREATE VIEW renamed AS SELECT title FROM boats b (number, title) GROUP BY number;
  CREATE VIEW busiest AS SELECT max(count) FROM busy;
  COMMENT ON VIEW busy IS 'busy';
  GRANT SELECT ON busy TO pg_monitor;
  CREATE FUNCTION heaviest() RETURNS text BEGIN ATOMIC SELECT name FROM boats GROUP BY id ORDER BY max(tons) DESC; END;
  INSERT INTO boats VALUES (1, 'Ark', NULL, 5);
  INSERT INTO trips VALUES (1, 1, 1), (1, 2, 1);
  INSERT INTO berths VALUES ('[1,5)');
  CREATE POLICY light ON boats USING (tons < 3);
  ALTER TABLE boats ENABLE ROW LEVEL SECURITY;`;

const OURS = `IN (SELECT oid FROM pg_namespace WHERE nspname IN ('public', 'Büro'))`;

const STRUCTURE = `
  SELECT concat_ws(' ', oid::regclass, reloptions, relrowsecurity, relforcerowsecurity, relreplident,
    nullif(relacl, acldefault('r', relowner)), obj_description(oid), pg_get_viewdef(oid), pg_get_indexdef(oid),
    (SELECT (indisvalid, indisclustered, indisreplident) FROM pg_index WHERE indexrelid = oid),
    ARRAY(SELECT inhparent::regclass FROM pg_inherits WHERE inhrelid = oid),
    ARRAY(SELECT (attname, attstattarget) FROM pg_attribute WHERE attrelid = oid AND attnum > 0 AND NOT attisdropped ORDER BY attnum))
  FROM pg_class WHERE relnamespace ${OURS}
  UNION ALL SELECT concat_ws(' ', conname, pg_get_constraintdef(oid), obj_description(oid)) FROM pg_constraint
    WHERE connamespace ${OURS} AND (contype <> 'f' OR NOT EXISTS (SELECT FROM pg_inherits WHERE inhrelid = confrelid))
  UNION ALL SELECT pg_get_functiondef(oid) FROM pg_proc WHERE pronamespace ${OURS} AND prokind = 'f'
  UNION ALL SELECT polname FROM pg_policy ORDER BY 1`;

async function open(sql, overrides = {}) {
  const database = await createDatabase(sql);
  onTestFinished(database.drop);
  const tenants = { north: { id: 1 }, south: { id: 2 } };
  const settings = { hardened: true, hide_tenant_column: true, tenants, ...overrides };
  const file = {
    ...settings,
    databases: { main: { url: database.url } },
    logins: { north: { password: 'pw', tenant: 'north' } },
  };
  const config = parseConfig(file);
  const rows = (text) => rowsOf(database.owner, text);
  return {
    database,
    rows,
    file: () => writeConfig(file),
    structure: async () => (await rows(STRUCTURE)).flat(),
    adopt: (options = {}) => adopt(config, 'north', options),
    erase: (id) =>
      withConnection(database.url, async (client) => {
        const tables = await tablesForId(client, await tenantTables(client, config.rules), id);
        await client.query('BEGIN');
        await eraseRows(client, tables, id);
        await client.query('COMMIT');
      }),
    undo: () => undoAdoption(database.url, config.rules, {}),
    async serve() {
      const proxy = await startTestProxy(database, settings);
      onTestFinished(() => proxy.close());
      return [await proxy.connect('north'), await proxy.connect('south')];
    },
    async holding(text) {
      const client = new pg.Client(database.url).on('error', () => {});
      await client.connect();
      await client.query(`BEGIN; ${text}`);
      return client;
    },
  };
}

const openMarina = () => open(MARINA, { shared_schemas: ['public', 'Büro'], tables: { flags: 'global' } });

describe('adopt', () => {
  test('keeps all about a key but its columns, rewrites no table, and is undone exactly', async () => {
    const marina = await openMarina();
    const files =
      "SELECT relname, relfilenode FROM pg_class WHERE relkind = 'r' AND relnamespace = 'public'::regnamespace ORDER BY 1";
    const [before, filesBefore] = [await marina.structure(), await marina.rows(files)];
    await marina.adopt();
    expect(await marina.rows(files)).toEqual(filesBefore);
    const after = (await marina.structure()).join('\n');
    for (const part of [
      "boat_key PRIMARY KEY (tenant_id, id) it's the key",
      'one_name UNIQUE (tenant_id, name) INCLUDE (tons) DEFERRABLE INITIALLY DEFERRED',
      "(tenant_id, lower(name) text_pattern_ops DESC) WITH (fillfactor='60') WHERE (tons > 0)",
      'EXCLUDE USING gist (tenant_id WITH =, during WITH &&)',
      'FOREIGN KEY (tenant_id, boat) REFERENCES boats(tenant_id, id) MATCH FULL ON UPDATE CASCADE ON DELETE CASCADE DEFERRABLE NOT VALID odd',
      'FOREIGN KEY (flag) REFERENCES flags(code)',
      'own_boat FOREIGN KEY (tenant_id, boat) REFERENCES boats(tenant_id, id)',
      'own_name PRIMARY KEY (tenant_id, id, year)',
      'long_notes_body_key UNIQUE (tenant_id, body)',
      'boats USING btree (tenant_id, tons)',
      'boats USING hash (name)',
      'stops USING btree (tenant_id)',
    ])
      expect(after).toContain(part);
    expect((await marina.adopt()).steps).toEqual([]);
    await marina.undo();
    expect(await marina.structure()).toEqual(before);
    expect((await marina.undo()).steps).toEqual([]);
  });

  test('lets each tenant use the same keys, and takes in later tables and keys', async () => {
    const marina = await openMarina();
    await marina.adopt();
    await marina.rows(`CREATE TABLE docks (id int PRIMARY KEY); INSERT INTO docks VALUES (1);
      CREATE UNIQUE INDEX ON boats (tons); INSERT INTO notes VALUES (1, 2)`);
    await marina.adopt();
    const [north, south] = await marina.serve();
    await south.query(
      "INSERT INTO boats VALUES (1, 'ARK', NULL, 5); INSERT INTO berths VALUES ('[1,5)'); INSERT INTO docks VALUES (1)",
    );
    await expect(south.query("INSERT INTO berths VALUES ('[2,3)')")).rejects.toMatchObject({ code: '23P01' });
    await expect(south.query('INSERT INTO stops VALUES (1, 1)')).rejects.toMatchObject({ code: '23503' });
    expect(await rowsOf(north, 'TABLE busy')).toEqual([[1, 'Ark', '2']]);
    expect(await rowsOf(south, 'TABLE busy')).toEqual([[1, 'ARK', '0']]);
    await expect(marina.rows('INSERT INTO docks VALUES (7)')).rejects.toMatchObject({ code: '23502' });

    const before = await marina.structure();
    await expect(marina.undo()).rejects.toThrow(/more than one tenant has rows/);
    expect(await marina.structure()).toEqual(before);
  });

  test.skipIf(IS_14)('holds a trigger that reads a view, and SET NULL, to the tenant', async () => {
    const club = await open(`
      CREATE TABLE members (id int PRIMARY KEY, mail text UNIQUE NULLS NOT DISTINCT, friend int REFERENCES members ON DELETE SET NULL);
      CREATE TABLE log (members bigint);
      CREATE VIEW everyone AS TABLE members;
      CREATE VIEW size AS SELECT count(*) FROM everyone;
      CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS $$BEGIN INSERT INTO log SELECT count FROM size; RETURN NULL; END$$;
      INSERT INTO members VALUES (1, NULL, NULL), (2, 'b', 1), (3, 'c', 1);
      CREATE TRIGGER note AFTER INSERT ON members EXECUTE FUNCTION note()`);
    const before = await club.structure();
    await club.adopt();
    const [north, south] = await club.serve();
    await south.query("INSERT INTO members VALUES (1, NULL, NULL), (2, 'b', 1); DELETE FROM members WHERE id = 1");
    expect(await rowsOf(south, 'SELECT members, friend FROM log, members')).toEqual([['2', null]]);
    expect(await rowsOf(north, 'SELECT count(friend), (SELECT count(*) FROM log) FROM members')).toEqual([['2', '0']]);
    await south.query('DELETE FROM members; DELETE FROM log');
    await club.undo();
    expect(await club.structure()).toEqual(before);
  });

  test('holds the triggers that run as an owner to the tenant of their row', async () => {
    const trigger = (name, when, body, options = '') => `
      CREATE FUNCTION ${name}() RETURNS trigger ${options} LANGUAGE plpgsql AS $$DECLARE n int; BEGIN ${body}; RETURN OLD; END$$;
      CREATE TRIGGER ${name} ${when} FOR EACH ROW EXECUTE FUNCTION ${name}();`;
    const seed = `INSERT INTO "Bücher" VALUES (1, 2, 0, 0); INSERT INTO posts VALUES (1), (2); INSERT INTO comments VALUES (1), (2)`;
    const blog = await open(`
      CREATE TABLE "Bücher" (id int PRIMARY KEY, comments int, posts int, logged int);
      CREATE TABLE posts (id int PRIMARY KEY);
      CREATE TABLE comments (post int REFERENCES posts ON DELETE CASCADE);
      CREATE TABLE log (post int);
      CREATE TABLE seen (post int PRIMARY KEY);
      ${seed};
      ${trigger('counted', 'AFTER DELETE ON comments', 'UPDATE "Bücher" SET id = id, comments = comments - 1 WHERE id = 0 OR id = 1')}
      ${trigger('audited', 'BEFORE DELETE ON comments', 'INSERT INTO log VALUES (OLD.post)')}
      ${trigger('logged', 'AFTER INSERT ON log', 'UPDATE "Bücher" SET logged = logged + 1 -- all\n')}
      ${trigger(
        'mighty',
        'AFTER DELETE ON posts',
        `SELECT count(*) INTO n FROM public.posts p JOIN "Bücher" b ON true WHERE p.id > 0;
        IF EXISTS (SELECT FROM log UNION SELECT FROM seen) THEN UPDATE "Bücher" b SET posts = n RETURNING id INTO n; END IF;
        INSERT INTO seen SELECT id FROM posts ON CONFLICT (post) DO NOTHING`,
        'SECURITY DEFINER',
      )}`);
    const before = await blog.structure();
    await blog.adopt();
    expect((await blog.adopt()).steps).toEqual([]);
    const [north, south] = await blog.serve();
    await south.query(`${seed}; DELETE FROM posts WHERE id = 1`);
    const state = 'SELECT *, ARRAY(TABLE seen), ARRAY(TABLE log) FROM "Bücher"';
    expect(await rowsOf(south, state)).toEqual([[1, 1, 1, 1, [2], [1]]]);
    expect(await rowsOf(north, state)).toEqual([[1, 2, 0, 0, [], []]]);
    await blog.erase('2');
    expect(await rowsOf(north, state)).toEqual([[1, 2, 0, 0, [], []]]);
    await blog.undo();
    expect(await blog.structure()).toEqual(before);
  });

  test('joins tables that have the column, with their type, and leaves them hardened on undo', async () => {
    const mixed = await open(`
      CREATE TABLE plans (id int PRIMARY KEY, tenant_id int NOT NULL, extra int);
      CREATE TABLE extras (id int PRIMARY KEY, plan int REFERENCES plans);
      INSERT INTO plans VALUES (1, 1, 1); INSERT INTO extras VALUES (1, 1);
      ALTER TABLE plans ADD FOREIGN KEY (extra) REFERENCES extras;
      CREATE POLICY odd ON extras USING (id > 1);
      ALTER TABLE extras ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY`);
    await runCli(['harden', '--config', mixed.file()]);
    const before = await mixed.structure();
    await mixed.adopt();
    expect(await mixed.rows('SELECT pg_typeof((NULL::extras).tenant_id)::text')).toEqual([['integer']]);
    expect(await mixed.structure()).toEqual(
      expect.arrayContaining([
        'plans_pkey PRIMARY KEY (id)',
        'plans_extra_fkey FOREIGN KEY (tenant_id, extra) REFERENCES extras(tenant_id, id)',
        'extras_plan_fkey FOREIGN KEY (tenant_id, plan) REFERENCES plans(tenant_id, id)',
      ]),
    );
    await mixed.undo();
    expect(await mixed.structure()).toEqual(before);
  });

  test.each([
    ['uuid', '0b8f6c1e-0000-4000-8000-000000000001'],
    ['text', "o'hare"],
  ])('makes the column %s for such an id', async (type, id) => {
    const app = await open('CREATE TABLE a AS SELECT 1 AS n', { tenants: { north: { id } } });
    await app.adopt();
    expect(await app.rows('SELECT pg_typeof(tenant_id)::text, tenant_id FROM a')).toEqual([[type, id]]);
  });
});

describe('what stands in the way', () => {
  test('is named all at once, and nothing changes', async () => {
    const app = await open(
      `CREATE TABLE a (id int PRIMARY KEY, name text, EXCLUDE USING hash (name WITH =));
      CREATE TABLE b (x int CONSTRAINT resets REFERENCES a ON UPDATE SET NULL, y int CONSTRAINT whole REFERENCES a MATCH FULL,
        z int CONSTRAINT nulls REFERENCES a ON DELETE SET NULL, w int CONSTRAINT falls REFERENCES a ON DELETE CASCADE);
      CREATE TABLE lookup (a int REFERENCES a);
      CREATE TABLE c (id int PRIMARY KEY, name text);
      CREATE TABLE copies (old c);
      CREATE MATERIALIZED VIEW grouped AS SELECT name FROM c GROUP BY id;
      CREATE VIEW open_to_all AS TABLE c;
      CREATE RULE soft AS ON DELETE TO c DO INSTEAD UPDATE c SET name = NULL WHERE id = OLD.id;
      CREATE FUNCTION wipe() RETURNS void LANGUAGE sql AS 'DELETE FROM public.c';
      CREATE FUNCTION mighty() RETURNS trigger SECURITY DEFINER LANGUAGE plpgsql AS 'BEGIN PERFORM wipe(); END';
      CREATE FUNCTION fired() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM FROM b LEFT JOIN "a" ON true; END';
      CREATE FUNCTION harmless() RETURNS trigger SECURITY DEFINER LANGUAGE plpgsql AS 'BEGIN INSERT INTO c VALUES (NEW.a); END';
      CREATE FUNCTION built() RETURNS trigger SECURITY DEFINER LANGUAGE plpgsql AS $$ BEGIN EXECUTE 'DELETE FROM c'; END $$;
      CREATE TRIGGER built AFTER INSERT ON a FOR EACH ROW EXECUTE FUNCTION built();
      CREATE TRIGGER mighty AFTER INSERT ON a EXECUTE FUNCTION mighty();
      CREATE TRIGGER harmless AFTER INSERT ON a EXECUTE FUNCTION harmless();
      CREATE TRIGGER fired BEFORE DELETE ON b FOR EACH ROW EXECUTE FUNCTION fired()`,
      { tables: { lookup: 'global', open_to_all: 'global' } },
    );
    const before = await app.structure();
    const { message } = await app.adopt().catch((error) => error);
    expect(message.split('\n').map((line) => line.split(':')[0])).toEqual([
      'table public.c',
      ...(IS_14 ? ['foreign key nulls on public.b'] : []),
      'foreign key resets on public.b',
      'foreign key whole on public.b',
      'foreign key lookup_a_fkey on public.lookup',
      'exclusion constraint a_name_excl on public.a',
      'primary key c_pkey on public.c',
      'view public.open_to_all',
      'function public.built()',
      'function public.fired()',
      'function public.mighty()',
      'rule soft on public.c',
      'nothing was changed',
    ]);
    expect(await app.structure()).toEqual(before);
  });

  test('a foreign table', async () => {
    const app = await open('');
    await withConnection(app.database.superuserUrl, (client) =>
      client.query(`CREATE FOREIGN DATA WRAPPER none; CREATE SERVER far FOREIGN DATA WRAPPER none;
        CREATE FOREIGN TABLE remote (id int) SERVER far`),
    );
    await expect(app.adopt()).rejects.toThrow(/public.remote: It is a foreign table.*\n.*does not own it/);
  });

  test('a SQL function that counts on the number of columns', async () => {
    const app = await open(`CREATE TABLE a (id int);
      CREATE FUNCTION listed() RETURNS SETOF a LANGUAGE sql AS 'SELECT id FROM a';
      CREATE FUNCTION starred() RETURNS SETOF a LANGUAGE sql AS 'SELECT * FROM a'`);
    await expect(app.adopt()).rejects.toThrow(/^function public.listed\(\): .*\nnothing was changed$/);
  });

  test('a lock is named by its table, and a kill part-way leaves nothing', async () => {
    const app = await open('CREATE TABLE flags (code text); CREATE TABLE ä (id int PRIMARY KEY)', {
      tables: { flags: 'global' },
    });
    const before = await app.structure();
    const reader = await app.holding('TABLE ä');
    await expect(app.adopt()).rejects.toThrow(/could not lock public."ä" \(process \d+\)/);

    await reader.query('ROLLBACK; BEGIN; TABLE flags');
    const run = startCli(['adopt', '--tenant', 'north', '--config', app.file()]);
    await run.printed('grants and policies');
    run.child.kill('SIGKILL');
    await run.finished;
    await reader.end();
    await vi.waitFor(async () => expect(await app.structure()).toEqual(before));
  });
});

test('a dry run prints a script that does the same, and warns of a migration history', async () => {
  const app = await open('CREATE TABLE schema_migrations (version text PRIMARY KEY)');
  const before = await app.structure();
  const { stdout, stderr } = await runCli(['adopt', '--tenant', 'north', '--dry-run', '--config', app.file()]);
  expect(stderr).toContain('public.schema_migrations looks like the history');
  expect(await app.structure()).toEqual(before);
  await app.rows(stdout);
  expect((await app.adopt()).steps).toEqual([]);
  await app.undo();
  expect(await app.structure()).toEqual(before);
});
