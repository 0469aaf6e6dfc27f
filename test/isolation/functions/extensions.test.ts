import pg from 'pg';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { isGlobalExtensionTable } from '../../../src/isolation/lists/extensions.js';
import { Secrecy } from '../../../src/isolation/plan.js';
import { usePlanning } from '../../support/planning.js';
import { createDatabase } from '../../support/postgres.js';
import { startTestProxy } from '../../support/proxy.js';

const CONTRIB =
  'citext pgcrypto uuid-ossp pg_trgm hstore unaccent fuzzystrmatch btree_gist intarray cube earthdistance isn';

describe('contrib extensions', () => {
  const planning = usePlanning({
    asSuperuser: `
      ${CONTRIB.split(' ')
        .map((name) => `CREATE EXTENSION "${name}";`)
        .join('')}
      CREATE SCHEMA addons; CREATE EXTENSION ltree SCHEMA addons; GRANT USAGE ON SCHEMA addons TO PUBLIC;
      CREATE EXTENSION tablefunc;
      CREATE TABLE people (tenant_id int, email citext, tags hstore, book isbn); GRANT ALL ON people TO PUBLIC;
      INSERT INTO people VALUES (7, 'a@X.org', 'k=>1'), (7, 'B@x.org', 'k=>2'), (8, 'z@x.org', 'k=>3');
      CREATE FUNCTION digest(int) RETURNS int LANGUAGE sql AS 'SELECT 1';
      CREATE FUNCTION newcomer() RETURNS int LANGUAGE sql AS 'SELECT 1';
      ALTER EXTENSION citext ADD FUNCTION newcomer();`,
  });

  test.each([
    ['SELECT max(email) FROM people', 'B@x.org'],
    ["SELECT replace(email, 'x.ORG', 'y') FROM people WHERE email = 'A@x.ORG'", 'a@y'],
    ["SELECT lower(email) FROM people WHERE email LIKE 'b%'", 'b@x.org'],
    ["SELECT sum((tags -> 'k')::int)::int FROM people WHERE tags ? 'k'", 3],
    ["SELECT (tags::jsonb ->> 'k') FROM people WHERE tags @> hstore('k', '2')", '2'],
    ["SELECT crypt('a', hash) = hash FROM gen_salt('md5') salt, crypt('a', salt) hash", true],
    ['SELECT uuid_generate_v4() <> gen_random_uuid()', true],
    ["SELECT 'word' % 'words' AND similarity('a', 'a') = 1", true],
    ["SELECT addons.nlevel('a.b'::addons.ltree OPERATOR(addons.||) 'c'::text)", 3],
    ["SELECT levenshtein(unaccent('é'), 'e') + (1 <-> 3) + icount(ARRAY[1, 2] | 3)", 5],
    ['SELECT earth_distance(ll_to_earth(0, 0), ll_to_earth(0, 0)::earth)', 0],
    ["SELECT '0-393-04002-X'::isbn::ean13::text", '978-0-393-04002-9'],
  ])('%s', async (sql, value) => expect(await planning.rows(sql)).toEqual([[value]]));

  test('errors lose their values only where an extension could fail on a row', () => {
    const withholds = (condition) => planning.plan(`SELECT 1 FROM people WHERE ${condition}`).secrecy >= Secrecy.values;
    expect(withholds("email = 'a@x.org'")).toBe(false);
    expect(withholds("book = '0-393-04002-X'::ean13")).toBe(true);
  });

  test.each(['set_limit(0.1)', 'isn_weak(true)', "crosstab('SELECT 1')", 'digest(1)', 'newcomer()'])(
    '%s is refused',
    (call) => planning.expectRefusal(`SELECT ${call}`, { code: '42501', reason: 'function' }),
  );
});

describe('PostGIS, where it is installed', () => {
  let database;
  let proxy;
  let client;
  beforeAll(async () => {
    database = await createDatabase();
    const { rowCount } = await database.owner.query("SELECT FROM pg_available_extensions WHERE name = 'postgis'");
    if (rowCount === 0) return;
    const superuser = new pg.Client(database.superuserUrl).on('error', () => {});
    await superuser.connect();
    await superuser.query('CREATE EXTENSION postgis').finally(() => superuser.end());
    await database.owner.query(`CREATE TABLE sites (tenant_id int, at geometry(Point, 4326), note text);
      INSERT INTO sites VALUES (8, 'POINT(0 0)', 'THEIRS')`);
    proxy = await startTestProxy(database, { tenants: { fern: { id: 7 } } });
    client = await proxy.connect('fern');
  }, 60_000);
  afterAll(async () => {
    await proxy?.close();
    await database?.drop();
  });

  test('functions, aggregates, operators and casts work, and those that name a table do not', async ({ skip }) => {
    if (!client) skip();
    await client.query('INSERT INTO sites (at) VALUES (ST_SetSRID(ST_MakePoint(1, 2), 4326))');
    const { rows } = await client.query(`SELECT ST_AsText(ST_Union(at)) AS shape FROM sites
      WHERE at && ST_MakeEnvelope(-5, -5, 5, 5, 4326) AND ST_DWithin(at::geography, 'POINT(0 0)', 1e6)`);
    expect(rows).toEqual([{ shape: 'POINT(1 2)' }]);
    for (const call of [
      "ST_EstimatedExtent('sites', 'at')",
      "ST_FindExtent('sites', 'at')",
      "DropGeometryTable('sites')",
    ]) {
      await expect(client.query(`SELECT ${call}`)).rejects.toMatchObject({ code: '42501' });
    }
  });
});

describe('pgvector, on a stand-in catalog', () => {
  const planning = usePlanning({
    sql: `CREATE TYPE vector AS (x int);
      CREATE FUNCTION cosine_distance(vector, vector) RETURNS int LANGUAGE sql AS 'SELECT 0';
      CREATE OPERATOR <=> (LEFTARG = vector, RIGHTARG = vector, FUNCTION = cosine_distance);`,
  });

  test('an operator is allowed by its membership, not by its name', () => {
    const sql = "SELECT '(1)'::vector <=> '(2)'";
    planning.expectRefusal(sql, { reason: 'function' });
    const catalog = structuredClone(planning.scope().catalog);
    catalog.schemas.get('public').operators.get('<=>')[0].routine.extension = 'vector';
    planning.plan(sql, { catalog });
  });
});

test("only PostGIS's own spatial_ref_sys is global by nature", () => {
  expect(isGlobalExtensionTable({ name: 'spatial_ref_sys', extension: 'postgis' })).toBe(true);
  expect(isGlobalExtensionTable({ name: 'spatial_ref_sys', extension: undefined })).toBe(false);
});
