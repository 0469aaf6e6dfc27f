import { afterAll, beforeAll, expect, test } from 'vitest';
import { createDatabase, serverVersion } from '../../support/postgres.js';
import { startTestProxy } from '../../support/proxy.js';
import { statements } from '../../support/shop.js';

/** The column is last in `crew`, first in `boats` and in the middle of `trips`. */
const structure = (column: string, key: string) => `
  CREATE TABLE crew (id int, name text, notes json, ${column} PRIMARY KEY (${key} id));
  CREATE TABLE boats (${column} id int, label text DEFAULT 'new', PRIMARY KEY (${key} id));
  CREATE TABLE trips (id int, ${column} skipper int, miles int, PRIMARY KEY (${key} id));
  CREATE TABLE flags (word text ${column && ', tenant_id int'});
  CREATE TABLE ports AS SELECT 'Oban' AS port, 40 AS tenant_id;
  CREATE VIEW names AS SELECT id, name FROM crew;
  CREATE VIEW long_trips AS SELECT * FROM trips WHERE miles > 5;
  CREATE VIEW cards AS SELECT b.id, to_jsonb(b) AS card FROM boats b;
  CREATE FUNCTION hail(boats) RETURNS text LANGUAGE sql IMMUTABLE AS 'SELECT upper($1.label)';
  CREATE FUNCTION fleet(int) RETURNS SETOF boats LANGUAGE sql STABLE
    AS 'SELECT * FROM boats WHERE id >= $1 AND label <> ''FOREIGN''';`;

const ROWS = `
  INSERT INTO crew (id, name, notes) VALUES (1, 'Ann', '{}'), (2, 'Bo', NULL);
  INSERT INTO boats (id, label) VALUES (1, 'Tern'), (3, 'Skua');
  INSERT INTO trips (id, skipper, miles) VALUES (1, 1, 9), (2, 1, 2), (3, NULL, 7);
  INSERT INTO flags (word) VALUES ('all');`;

const OTHERS = `
  INSERT INTO crew VALUES (1, 'FOREIGN', NULL, 2); INSERT INTO boats VALUES (2, 1, 'FOREIGN');
  INSERT INTO trips VALUES (1, 2, 1, 99); INSERT INTO flags VALUES ('FOREIGN', 2);`;

const CONTENTS = ['crew', 'boats', 'trips', 'flags'].map((name) => `SELECT t::text FROM ${name} t`).join(' UNION ALL ');

let shared, alone, proxy, clients;

beforeAll(async () => {
  shared = await createDatabase(structure('tenant_id int NOT NULL DEFAULT 1,', 'tenant_id,') + ROWS + OTHERS);
  alone = await createDatabase(structure('', '') + ROWS);
  proxy = await startTestProxy(shared, {
    hide_tenant_column: true,
    tables: { ports: 'global', flags: { column: 'tenant_id', shared: true } },
    functions: { trusted: ['hail', 'fleet'] },
    roles: {
      deckhand: {
        crew: {
          allow: ['select', 'insert', 'update'],
          hide: ['notes'],
          where: 'id IN (SELECT n FROM generate_series(1, 9) c (n))',
        },
      },
    },
    tenants: { gull: { id: 1 } },
    logins: { gull: { tenant: 'gull' }, deckhand: { tenant: 'gull', role: 'deckhand' } },
  });
  clients = { gull: await proxy.connect('gull'), deckhand: await proxy.connect('deckhand') };
});

afterAll(async () => {
  await proxy?.close();
  await Promise.all([shared?.drop(), alone?.drop()]);
});

async function outcome(client, sql: string, contents: string) {
  const run = async (text) =>
    [await client.query({ text, rowMode: 'array', types: { getTypeParser: () => String } })]
      .flat()
      .map(({ fields, rows }) => ({ names: fields.map(({ name }) => name), rows: rows.map(String).sort() }));
  await client.query('BEGIN');
  try {
    return { results: await run(sql), contents: await run(contents) };
  } catch ({ code, message }) {
    return { code, message };
  } finally {
    await client.query('ROLLBACK');
  }
}

async function expectAsWithout(sql: string, code?: string, client = clients.gull, contents = CONTENTS) {
  const expected = await outcome(alone.owner, sql, contents);
  expect(expected.code, expected.message).toBe(code);
  expect(await outcome(client, sql, contents)).toEqual(expected);
}

test.each(
  statements(`
    TABLE boats
    SELECT * FROM crew c LEFT JOIN trips t ON t.skipper = c.id, ports
    SELECT t.* AS ignored, public.boats.* FROM trips t, boats
    SELECT (SELECT to_jsonb(public.boats.*) || public.boats.to_jsonb FROM boats boats LIMIT 1) FROM public.boats
    SELECT (SELECT ROW(public.boats.*)::text FROM boats boats LIMIT 1) FROM public.boats
    SELECT * FROM crew NATURAL JOIN boats
    SELECT * FROM crew FULL JOIN boats USING (id)
    SELECT j.*, to_jsonb(j) FROM (crew JOIN flags ON true) j
    SELECT * FROM boats b (x, y), trips t (a, b) WHERE x = a
    SELECT to_jsonb(b) FROM boats b (x)
    SELECT (t).*, (t).miles, (t.*).id, ROW(t.*), t, t::text, t.to_jsonb FROM trips t
    SELECT json_agg(b ORDER BY id)::text, array_agg(b.* ORDER BY id)::text, count(b) FROM crew LEFT JOIN boats b USING (id)
    SELECT b = ROW(1, 'Tern'::text), b IS NULL, ROW(b.*) IN (SELECT id, label FROM boats) FROM boats b
    SELECT (CASE WHEN id = 1 THEN b END).label, (CASE id WHEN 1 THEN NULL ELSE b END).*, (coalesce(b, NULL)).id FROM boats b
    SELECT CASE WHEN id = 1 THEN b END, hail(CASE WHEN id = 1 THEN b END) FROM boats b
    SELECT (x.b).label FROM (SELECT b FROM boats b) x
    SELECT ctid IS NULL, *, to_jsonb(t), t FROM trips t
    SELECT ctid IS NULL, * FROM trips FOR UPDATE
    SELECT c.*, row_to_json(c), count(*) FROM crew c JOIN trips t ON t.skipper = c.id GROUP BY c.id
    SELECT c.id, b, b.label FROM crew c LEFT JOIN boats b ON b.id = c.id GROUP BY c.id, b.id
    SELECT y, count(*) FROM boats b (x, y) GROUP BY x
    SELECT c.*, count(*) FROM crew c, boats GROUP BY 1
    SELECT id, c.name, count(*) FROM crew c LEFT JOIN (trips t CROSS JOIN flags) USING (id) GROUP BY id
    SELECT id, count(*) FROM (VALUES (1, 1), (1, 5)) v (id, skipper) LEFT JOIN trips USING (id, skipper) GROUP BY id
    SELECT b, count(*) FROM boats b (x) GROUP BY x
    SELECT tenant_id FROM crew, ports
    SELECT (SELECT max(tenant_id + id) FROM crew) FROM ports
    SELECT id AS tenant_id FROM crew ORDER BY tenant_id
    SELECT * FROM names, long_trips, cards
    SELECT to_jsonb(l) FROM long_trips l (a) WHERE a = 1
    SELECT hail(b), b.hail, (b).hail FROM boats b
    SELECT hail(b), to_jsonb(b) FROM crew NATURAL LEFT JOIN boats b
    SELECT * FROM fleet(1)
    SELECT f.*, to_jsonb(f) FROM crew c, fleet(c.id) WITH ORDINALITY f (a)
    SELECT * FROM ROWS FROM (public.fleet(1)) NATURAL JOIN crew
    SELECT (fleet(1)).*, (fleet(1)).label, hail(fleet(1))
    SELECT fleet(1), to_jsonb(fleet(1))
    SELECT hail(x.b), hail(ROW(1, 'a')), hail('(1,"b,)")'), hail((SELECT b FROM boats b WHERE id = 1)) FROM (SELECT b FROM boats b) x
    SELECT (array_agg(t ORDER BY id))[1].miles, (array_agg(t ORDER BY id))[2].*, pg_typeof(ARRAY[(SELECT c FROM crew c LIMIT 1)]) FROM trips t
    SELECT * FROM unnest(ARRAY(SELECT t FROM trips t))
    SELECT (b).*, (b).x FROM boats b (x)
    SELECT * FROM json_populate_recordset(NULL::trips, '[{"id": 4, "miles": 1}]')
    SELECT json_populate_record(t, '{"miles": 0}'), (jsonb_populate_record(t, '{"id": 0}')).* FROM trips t
    SELECT '(1,2,3)'::trips, CAST('(1,"a,b",)' AS crew), ROW(1, 'x')::boats, (1, 2, 3)::trips, NULL::crew
    SELECT (ROW(t.*)::trips).miles, t::trips, (NULL::boats).label FROM trips t
    SELECT u.*, '{"(1,a)",NULL}'::boats[], NULL::boats[] FROM unnest(ARRAY[(1, 2, 3), (4, 5, 6)]::trips[]) u
    INSERT INTO trips SELECT * FROM unnest('{"(7,,3)"}'::trips[]) RETURNING *
    INSERT INTO crew SELECT (json_populate_record(NULL::crew, '{"id": 7}')).* RETURNING *
    INSERT INTO boats VALUES (7, 'Auk'), (8, DEFAULT) RETURNING *
    INSERT INTO trips VALUES (7, 2) RETURNING trips, to_jsonb(trips.*), (trips).*
    INSERT INTO trips SELECT id + 10, skipper, miles FROM trips RETURNING trips.*
    INSERT INTO flags TABLE flags
    INSERT INTO flags DEFAULT VALUES RETURNING *
    INSERT INTO boats AS b VALUES (1, 'x') ON CONFLICT ON CONSTRAINT boats_pkey
      DO UPDATE SET (id, label) = ROW(excluded.*) WHERE b IS DISTINCT FROM excluded RETURNING *
    UPDATE boats SET label = to_jsonb(boats) || to_jsonb(c) FROM crew c WHERE c.id = boats.id RETURNING *, hail(boats)
    DELETE FROM flags USING boats FULL JOIN trips USING (id) WHERE id = 2 AND word <> 'all' RETURNING *
    UPDATE crew SET name = label FROM boats JOIN trips USING (id) WHERE boats.id = crew.id RETURNING *
    UPDATE trips SET miles = tenant_id FROM ports RETURNING *
    UPDATE trips SET miles = (SELECT miles + n FROM json_to_record('{"n": 1}') r (n int))
    WITH gone AS (DELETE FROM trips RETURNING *) SELECT to_jsonb(gone) FROM gone
    INSERT INTO names VALUES (5, 'Cy') RETURNING *
    INSERT INTO long_trips VALUES (5, 1, 8) RETURNING *, long_trips
    UPDATE long_trips SET miles = 6 RETURNING *
    DECLARE c CURSOR FOR SELECT * FROM boats WHERE id = 1 FOR UPDATE; FETCH c; DELETE FROM boats WHERE CURRENT OF c RETURNING *
    PREPARE p AS SELECT * FROM trips WHERE id = $1; EXECUTE p (1); DEALLOCATE p
    CREATE TEMP TABLE kept AS SELECT * FROM trips; TABLE kept`),
)('is as without the column: %s', (sql) => expectAsWithout(sql));

test.each(
  statements(`
    SELECT tenant_id FROM crew
    SELECT c.tenant_id FROM crew c
    SELECT (c).tenant_id FROM crew c
    SELECT 1 FROM crew JOIN boats USING (tenant_id)
    SELECT tenant_id FROM long_trips
    SELECT tenant_id FROM fleet(1)
    SELECT (fleet(1)).tenant_id
    INSERT INTO boats VALUES (1) ON CONFLICT (tenant_id, id) DO NOTHING
    INSERT INTO crew (id, tenant_id) VALUES (5, 1)
    UPDATE crew SET tenant_id = 1
    UPDATE long_trips SET tenant_id = 1
    DELETE FROM crew WHERE tenant_id = 1
    DELETE FROM crew RETURNING crew.tenant_id
    INSERT INTO boats VALUES (1) ON CONFLICT ON CONSTRAINT boats_pkey DO UPDATE SET id = excluded.tenant_id`),
)('knows no such column: %s', (sql) => expectAsWithout(sql, '42703'));

test.each([
  ["INSERT INTO boats VALUES (5, 'x', 1)", '42601'],
  ['SELECT FROM boats b (x, y, z)', '42P10'],
])('counts without it: %s', (sql, code) => expectAsWithout(sql, code));

test.each([
  ["(LIKE boats); INSERT INTO kept VALUES (1, 'a'), (1, 'b') RETURNING *", undefined],
  ['(LIKE boats INCLUDING ALL); INSERT INTO kept VALUES (1), (1)', '23505'],
  ['(tenant_id int); INSERT INTO kept VALUES (9) RETURNING *', undefined],
])('a temporary table %s', (sql, code) => expectAsWithout(`CREATE TEMP TABLE kept ${sql}`, code));

test('parameters fill a row of the table', async () => {
  const sql = 'SELECT t.*, ($1::crew).name, hail(ROW($2, $3)) FROM unnest($4::trips[]) t';
  const values = ['(1,"a,b",)', 1, 'x', ['(1,2,3)']];
  expect((await clients.gull.query(sql, values)).rows).toEqual((await alone.owner.query(sql, values)).rows);
});

test('a repeated value keeps its own constants and long lists', async () => {
  for (const id of [1, 2, 3, 1]) await expectAsWithout(`SELECT (fleet(${id})).*`);
  const numbers = Array.from({ length: 9000 }, (_, index) => index);
  await expectAsWithout(`SELECT (ROW(cardinality(ARRAY[${numbers}]), 'x')::boats).*`);
});

test.runIf(serverVersion() >= 150_000)('MERGE inserts by position', () =>
  expectAsWithout('MERGE INTO boats b USING names n ON n.id = b.id WHEN NOT MATCHED THEN INSERT VALUES (n.*)'),
);

test.runIf(serverVersion() >= 180_000)('old and new lack it', () =>
  expectAsWithout("INSERT INTO boats VALUES (5, 'x') RETURNING old.*, new.*, old, to_jsonb(new)"),
);

test.each(
  statements(`
    SELECT *, to_jsonb(c) FROM crew c WHERE id = 2
    SELECT *, (SELECT public.crew.name FROM (SELECT) crew) FROM public.crew WHERE id = 2
    INSERT INTO crew VALUES (5, 'Cy') RETURNING *, crew
    UPDATE crew SET name = to_jsonb(crew) WHERE id = 2 RETURNING crew.*`),
)('under a role that hides another: %s', (sql) =>
  expectAsWithout(sql, undefined, clients.deckhand, 'SELECT name FROM crew'),
);

test('a cached plan shows a column that a migration has just added', async () => {
  const reads = [
    'SELECT * FROM trips',
    'SELECT to_jsonb(t) FROM trips t',
    "SELECT * FROM json_populate_record(NULL::trips, '{}')",
  ];
  for (const [index, sql] of reads.entries()) {
    await clients.gull.query(sql);
    for (const { owner } of [shared, alone]) await owner.query(`ALTER TABLE trips ADD added${index} int`);
    expect((await clients.gull.query(sql)).rows).toEqual((await alone.owner.query(sql)).rows);
  }
});
