import { describe, expect, test } from 'vitest';
import { usePlanning } from '../support/planning.js';
import { serverVersion } from '../support/postgres.js';

const planning = usePlanning({
  sql: `
    CREATE SCHEMA old CREATE TABLE pets (tenant_id int, name text);
    INSERT INTO old.pets VALUES (7, 'Bo'), (8, 'THEIRS');
    CREATE TABLE keys (tenant_id int);
    CREATE TABLE logs (line text);
    CREATE TABLE typo (tenant_id int);
    CREATE TABLE places (name text);
    CREATE TABLE kennels (tenant_id int) INHERITS (places);
    CREATE TABLE walks (owner int, tenant_id int) PARTITION BY LIST (owner);
    CREATE TABLE walks_rest PARTITION OF walks DEFAULT;
    INSERT INTO walks VALUES (7, 8), (8, 7);
    CREATE TYPE team AS ENUM ('red', 'blue');
    CREATE DOMAIN code AS varchar(3);
    CREATE EXTENSION citext;
    CREATE TABLE by_enum AS SELECT unnest(enum_range(NULL::team)) AS tenant_id;
    CREATE TABLE by_code AS SELECT 'abc'::code AS tenant_id;
    CREATE TABLE by_char AS SELECT 'abc'::char(3) AS tenant_id;
    CREATE TABLE by_citext AS SELECT 'Red'::citext AS tenant_id;
    CREATE TABLE by_name (tenant_id name);
    CREATE SCHEMA tenant_other CREATE TABLE pets (id int);
    CREATE SCHEMA partywall CREATE TABLE tenants (tenant_id int);`,
  tables: {
    keys: { kind: 'hidden' },
    typo: { kind: 'column', column: 'nope' },
    places: { kind: 'global' },
    walks: { kind: 'global' },
    'public.walks': { kind: 'column', column: 'owner' },
  },
});
const { expectRewrite, expectRefusal, rows, plan } = planning;
const IS_MINE = `OPERATOR(pg_catalog.=) '7'::pg_catalog.int4`;

describe('a table is filtered where it stands', () => {
  test('by its alias', () =>
    expectRewrite(
      'SELECT name FROM pets p',
      `SELECT name FROM ("public"."pets" p JOIN (SELECT) _pw1 ON "p"."tenant_id" ${IS_MINE})`,
      [['Rex']],
    ));

  test('or by its full name', () =>
    expectRewrite(
      'TABLE ONLY (pets); ',
      `SELECT * FROM (ONLY ("public"."pets") JOIN (SELECT) _pw1 ON "public"."pets"."tenant_id" ${IS_MINE})`,
      [[1, 7, 'Rex']],
    ));

  test('and a global one is only qualified', () =>
    expectRewrite('SELECT * FROM breeds"b"', 'SELECT * FROM "public"."breeds" "b"', [['pug']]));

  test.each([
    ['SELECT public.pets.name, old.pets.name FROM pets, old.pets', [['Rex', 'Bo']]],
    ['SELECT _pw1.name FROM pets * AS _pw1', [['Rex']]],
    ['SELECT c FROM pets p(tenant_id, b, c) FOR UPDATE OF p', [['Rex']]],
    ['SELECT name FROM pets p(tenant_id)', [['Rex']]],
    ['SELECT c FROM pets p(a, a, c)', [['Rex']]],
    ['SELECT name FROM pets p TABLESAMPLE system (100) REPEATABLE ((1))', [['Rex']]],
    [`SELECT name FROM U&"p!0065ts" UESCAPE '!'`, [['Rex']]],
    ['SELECT ctid, (SELECT ctid FROM (SELECT 1) s) FROM pets', [['(0,1)', '(0,1)']]],
    ['SELECT (SELECT xmin FROM (SELECT 5 AS xmin) s) FROM pets', [[5]]],
    ['SELECT id AS xmax FROM pets ORDER BY xmax', [[1]]],
    ["SELECT name FROM pets JOIN (SELECT 1) s ON ctid = '(0,1)'", [['Rex']]],
    ['WITH a AS (TABLE pets), pets AS (SELECT 1) SELECT name FROM a', [['Rex']]],
    ["WITH RECURSIVE a AS (TABLE pets), pets AS (SELECT 'cte') TABLE a", [['cte']]],
    ["(WITH pets AS (SELECT 'cte' AS name) SELECT name FROM pets) UNION ALL SELECT name FROM pets", [['cte'], ['Rex']]],
    ["SELECT E'a' -- é\n '\\' FROM pets' || name FROM pets", [["a' FROM petsRex"]]],
    ['SELECT owner FROM walks_rest', [[7]]],
    ['SELECT count(*)::int FROM ONLY places', [[0]]],
  ])('%s', async (sql, expected) => expect(await rows(sql)).toEqual(expected));
});

test.each([
  'SELECT DISTINCT ON (id) id FROM pets ORDER BY id USING <, name COLLATE "C" NULLS FIRST',
  'SELECT GROUPING(id), count(*) FILTER (WHERE id > 0) FROM pets GROUP BY DISTINCT id, ROLLUP (id), CUBE (id), ()',
  'SELECT sum(id) OVER (w ROWS 1 PRECEDING EXCLUDE TIES) FROM pets WINDOW w AS (PARTITION BY name ORDER BY id)',
  'SELECT percentile_disc(0.5) WITHIN GROUP (ORDER BY id), rank(1, 2) WITHIN GROUP (ORDER BY id, id) FROM pets',
  'SELECT (ARRAY[[id]])[1:1][:], (ROW(id, name)).f1, f2(ROW(1, 2)), name(p), (p).*, (p.*).name, p.to_json FROM pets p',
  "SELECT name SIMILAR TO 'a' ESCAPE '!', name NOT ILIKE 'a' ESCAPE '!', id NOT BETWEEN SYMMETRIC 1 AND 2 FROM pets",
  "SELECT trim(name), substring(name, 1), overlay(name, 'a', 1), position('a' IN name), normalize(name) FROM pets",
  "SELECT extract(day FROM now() AT TIME ZONE 'UTC'), (now(), now()) OVERLAPS (now(), now()), localtime(1) FROM pets",
  "SELECT COLLATION FOR (name), name IS NFC NORMALIZED, treat(id AS text), N'a', B'1', interval '1' day FROM pets",
  "SELECT int4('1'), team('red'), make_interval(days => id), concat(VARIADIC ARRAY[name]), current_schema() FROM pets",
  'SELECT (id, 1) < ALL (SELECT 1, 2), id = ANY (ARRAY(SELECT id FROM pets)), nullif(id, 1), greatest(id) FROM pets',
  "SELECT FROM pets, ROWS FROM (json_to_record('{}') AS (a text COLLATE \"C\"), unnest('{1}'::int[], ARRAY[id])) WITH ORDINALITY",
  "SELECT FROM pets, json_to_record('{}') AS r(a int), coalesce(id), CAST(1 AS int8), current_date",
  'SELECT u.id FROM pets a JOIN pets b USING (id) AS u',
  'WITH RECURSIVE r(n) AS (SELECT id FROM pets UNION ALL SELECT n FROM r) SEARCH DEPTH FIRST BY n SET s CYCLE n SET c TO 1 DEFAULT 0 USING p SELECT FROM r WHERE c = 0',
  "SELECT json_object('{a,b}'), to_tsvector('english'::regconfig, name) FROM pets",
])('every form of expression gets through: %s', async (sql) => expect(await rows(sql)).toHaveLength(1));

test.each([
  "SELECT xmlelement(NAME a, xmlattributes(id AS b), xmlforest(name)), xmlserialize(CONTENT '<a/>' AS text) FROM pets",
  "SELECT xmlexists('/a' PASSING '<a/>'), xmlparse(DOCUMENT '<a/>') IS DOCUMENT, xmlroot('<a/>', VERSION NO VALUE) FROM pets",
  "SELECT FROM pets, xmltable(XMLNAMESPACES('u' AS n), '/a' PASSING '<a/>' COLUMNS o FOR ORDINALITY, b int PATH 'b' DEFAULT id) x(p)",
])('XML gets through: %s', (sql) => expect(plan(sql).tables).toEqual(['public.pets']));

test
  .runIf(serverVersion() >= 170000)
  .each([
    "SELECT json_object('a': id RETURNING jsonb), json_array(id, '1' FORMAT JSON), json_array(SELECT id FROM pets) FROM pets",
    'SELECT json_objectagg(name: id) FILTER (WHERE true) OVER (), json_arrayagg(id RETURNING text) OVER () FROM pets',
    "SELECT name IS JSON, json('1'), json_scalar(id), json_serialize('1' RETURNING bytea), system_user, now() AT LOCAL FROM pets",
    "SELECT json_value('1', '$x' PASSING id AS x RETURNING int DEFAULT 1 ON EMPTY NULL ON ERROR), json_exists('1', '$') FROM pets",
    "SELECT FROM pets, json_table('[1]', '$[*]' AS p COLUMNS (a int PATH '$' ERROR ON ERROR, NESTED '$' COLUMNS (b jsonb FORMAT JSON)) ERROR ON ERROR) j",
  ])('SQL/JSON gets through: %s', async (sql) => expect(await rows(sql)).toHaveLength(1));

test.each([
  ['by_enum', 'red', 1],
  ['by_citext', 'RED', 1],
  ['by_code', 'abc', 1],
  ['by_code', 'abcd', 0],
  ['by_char', 'abc', 1],
  ['by_char', 'abcd', 0],
])('%s compares the whole id %s', async (table, id, count) =>
  expect(await rows(`TABLE ${table}`, [], id)).toHaveLength(count),
);

test.each([
  ['TABLE keys', '42501', 'hidden'],
  ['TABLE logs', '42501', 'no_rule'],
  ['TABLE typo', '42501', 'no_rule'],
  ['TABLE places', '42501', 'no_rule'],
  ['TABLE by_name', '0A000', 'unsupported'],
  ['SELECT * INTO copy FROM pets', '42501', 'statement'],
  ['SELECT FROM pets, (TABLE breeds) b FOR UPDATE', '42501', 'read_only'],
  ['SELECT FROM pets JOIN breeds b ON true FOR NO KEY UPDATE OF b', '42501', 'read_only'],
  ['SELECT ctid FROM pets, breeds', '42702', 'syntax'],
])('%s is refused', (sql, code, reason) => expectRefusal(sql, { code, reason }));

test('without a tenant, only global tables open', () => {
  expectRefusal('TABLE pets', { reason: 'no_tenant' }, { tenancy: { kind: 'shared', hasId: false } });
  expect(plan('TABLE breeds', { tenancy: { kind: 'shared', hasId: false } }).slots).toEqual([]);
});

test.each(['TABLE %.pets', 'SELECT NULL::%.pets', 'SELECT %.f()', 'SELECT 1 OPERATOR(%.+) 1', `SELECT '' COLLATE %.c`])(
  'a concealed schema looks like a missing one: %s',
  (sql) => {
    const answer = (schema) =>
      JSON.stringify({ ...planning.outcome(sql.replace('%', schema)), directives: undefined }).replace(schema, '%');
    expect(answer('nowhere')).toContain('does not exist');
    for (const schema of ['tenant_other', 'partywall', 'pg_toast', 'pg_temp_3'])
      expect(answer(schema)).toBe(answer('nowhere'));
  },
);
