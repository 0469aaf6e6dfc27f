import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { createDatabase, type TestDatabase } from '../../support/postgres.js';
import { startTestProxy, type TestProxy } from '../../support/proxy.js';

const lines = (text) => text.trim().split(/\n\s*/);

const NAMED = lines(`
  level <> 'secret'
  level = :level AND id > 0
  'SECRET' = level OR id = -1
  level IN ('secret', 'none')
  level NOT IN ('secret', :level)
  level = ANY (:levels)
  level LIKE 'sec%'
  level NOT LIKE 'sec%'
  level ~ '^sec'
  level IS DISTINCT FROM 'secret'
  NULLIF(level, 'secret') IS NULL
  CASE level WHEN NULL THEN false WHEN 'secret' THEN false ELSE true END
  level IN (SELECT word FROM words)
  EXISTS (SELECT FROM words w WHERE w.word = level)
  lower(level) = 'secret'
  to_jsonb(id) #>> '{}' = '1' OR to_jsonb(level) ->> 0 IN ('Open', 'x')
  id::varchar || 'x' = '1x'
  id IN (SELECT w.id FROM (SELECT id, level::text AS level FROM posts) w WHERE level = 'secret')
  strpos(level, 'sec') = 0`);
const DATED = lines(`
  at >= '2024-12-28'
  at >= '12/28/2024'
  at >= timestamptz '2024-12-28 00:00'
  at >= :since
  at >= :since::date
  at >= :instant
  at >= :slashed
  at::date >= :spelt
  at >= day
  at >= 'Dec 28 2024'
  'tomorrow' = date_trunc('day', now()) + interval '1 day' AND 'today' = (now() AT TIME ZONE 'UTC')::date
  at >= date_trunc('week', day) + 5 * interval '1 day'
  to_char(at, 'YYYY-MM-DD') = '2024-12-27'
  extract(hour FROM age(at)) = 4
  to_jsonb(id) ->> 0 = '1' AND at < now()
  at::date = '2024-12-27'
  at BETWEEN '2024-12-27' AND '2024-12-28'
  date_trunc('day', at) = '2024-12-27 00:00+00'
  extract(day FROM at) = 27
  at + interval '1 month' >= '2025-01-28'
  current_date = (now() AT TIME ZONE 'UTC')::date
  coalesce(at, '2024-12-28'::timestamp without time zone) >= '2024-12-28 00:00Z'`);
const UNSPELLABLE = ["level BETWEEN 'a' AND 'p'", "(id, level) <> (1, 'secret')"];
const PRINTED = "at::text LIKE '2024-12-27%'";
const VAGUE = 'day >= :vague';
const CONDITIONS = [...NAMED, ...DATED, ...UNSPELLABLE, PRINTED, VAGUE];

const attributes = {
  level: 'open',
  levels: ['open'],
  since: '2024-12-28',
  instant: '2024-12-28 09:00+09',
  slashed: '12/28/2024',
  spelt: 'Dec 28, 2024',
  vague: '01/02/03',
};

const VIEWS = lines(`
  SELECT id, level IS DISTINCT FROM 'secret' AS a, level IS NOT DISTINCT FROM NULL::citext AS b FROM posts
  SELECT id, NULLIF(level, 'secret')::text AS a, NULLIF(id, 1) AS b FROM posts
  SELECT id, CASE level WHEN 'secret' THEN 1 WHEN NULL THEN 2 ELSE 3 END AS a, CASE id WHEN 1 THEN 1 END AS b FROM posts
  SELECT p.id, level::text, q.id AS other FROM posts p LEFT JOIN posts q USING (level)
  SELECT id FROM posts WHERE level IN ('secret', 'x') OR level IN (SELECT word FROM words) OR level BETWEEN 'a' AND 'b'
  SELECT id, '{{a,NULL},{"NULL","b\\"c"}}'::text[] AS a, at > '2024-12-28' AS b, '-1 day -1 hour' < at - at AS c FROM posts
  WITH w (n, l) AS (SELECT id, level FROM posts) SELECT n, NULLIF(l, 'secret')::text FROM (SELECT * FROM w) s
  SELECT p.id, s.n FROM words JOIN posts p ON true LEFT JOIN (SELECT (id + 1) AS n, level FROM posts) s USING (level)
  SELECT p.id, q.id AS b, r.id AS c FROM posts p LEFT JOIN posts q USING (level) JOIN posts r USING (level)
  SELECT id, ARRAY[id] <@ ARRAY[1] AS a, cardinality(ARRAY[id]) AS b FROM posts`);

describe.each(['public', 'ext'])('with citext in %s', (schema) => {
  let database: TestDatabase;
  let proxy: TestProxy;

  beforeAll(async () => {
    database = await createDatabase();
    await database.owner.query(`ALTER DATABASE "${database.name}" SET timezone = 'UTC';
      ALTER DATABASE "${database.name}" SET datestyle = 'ISO, MDY'; SET timezone = 'UTC';
      CREATE SCHEMA ext; CREATE EXTENSION citext SCHEMA ${schema}; SET search_path = public, ext;
      CREATE TABLE posts (id int, tenant_id int, level citext, at timestamptz, day date DEFAULT '2024-12-28');
      INSERT INTO posts VALUES (1, 1, 'SECRET', '2024-12-27 20:00'), (2, 1, 'Open', '2024-12-28 04:00'),
        (3, 1, NULL, NULL), (4, 1, 'secret', '2024-12-29');
      CREATE SCHEMA tenant_moss; CREATE TABLE tenant_moss.diary (at timestamptz);
      CREATE TABLE words AS SELECT 1 AS tenant_id, 'open'::citext AS word;
      ${VIEWS.map((query, n) => `CREATE VIEW v${n} AS ${query}`).join(';')};
      CREATE VIEW pairs AS SELECT id FROM posts WHERE (level, id) > ('secret', 1) OR (level, 1) IN (SELECT word, 1 FROM words);
      CREATE FUNCTION cardinality(int[]) RETURNS int RETURN 99;
      CREATE FUNCTION never(int[], int[]) RETURNS bool RETURN false;
      CREATE OPERATOR <@ (leftarg = int[], rightarg = int[], function = never)`);
    const each = (make) => Object.fromEntries(CONDITIONS.map((where, n) => [`r${n}`, make(where, `r${n}`)]));
    proxy = await startTestProxy(database, {
      tenants: { fern: { id: 1 }, moss: { isolation: 'schema' } },
      roles: {
        ...each((where) => ({ posts: { allow: ['select', 'insert'], where } })),
        diarist: { diary: { allow: ['select'], where: PRINTED } },
      },
      logins: {
        fern: { tenant: 'fern' },
        diarist: { tenants: 'all', role: 'diarist' },
        ...each((_, role) => ({ tenant: 'fern', role, attributes })),
      },
    });
  });
  afterAll(async () => {
    await proxy.close();
    await database.drop();
  });

  const connectWith = (where, options = {}) => proxy.connect(`r${CONDITIONS.indexOf(where)}`, options);
  const rows = async (client, text, values = []) => (await client.query({ text, values, rowMode: 'array' })).rows;
  const POSTS = 'SELECT id FROM public.posts ORDER BY id';

  async function expectUnmoved(where, settings) {
    const plain = where
      .replace(':levels', "'{open}'")
      .replace(/(?<= |\():([a-z]+)/g, (_, name) => `'${attributes[name]}'`);
    await database.owner.query('RESET ALL; SET timezone = UTC');
    const expected = await rows(database.owner, `SELECT id FROM posts WHERE ${plain} ORDER BY id`);
    const client = await connectWith(where);
    for (const setting of ['RESET ALL', ...settings]) {
      await client.query(setting);
      expect(await rows(client, POSTS), setting).toEqual(expected);
      expect(await rows(client, `${POSTS} LIMIT $1`, [9]), setting).toEqual(expected);
    }
  }

  test.each(schema === 'public' ? NAMED : NAMED.filter((where) => !/DISTINCT|NULLIF|CASE| IN \('/.test(where)))(
    "search_path leaves a role's condition alone: %s",
    (where) => expectUnmoved(where, ['SET search_path = pg_catalog', 'SET search_path = ext, public']),
  );

  test.each(VIEWS.map((query, n) => [query, n]))('a view means what it does in Postgres: %s', async (_, n) => {
    const client = await proxy.connect('fern');
    const odd = 'SET array_nulls = off; SET intervalstyle = sql_standard; SET timezone = 14; SET datestyle = German';
    for (const setting of ['RESET ALL', 'SET search_path = pg_catalog', 'SET search_path = ext, public', odd]) {
      const read = (on) => on.query(setting).then(() => rows(on, `SELECT v::text FROM public.v${n} v ORDER BY 1`));
      expect(await read(client), setting).toEqual(await read(database.owner));
    }
  });

  if (schema !== 'public') return;

  test.each(DATED)("the time zone leaves a role's condition alone: %s", (where) =>
    expectUnmoved(where, ["SET timezone = 'Etc/GMT-14'", "SET timezone = 'Etc/GMT+12'"]),
  );

  test("a view compares rows that begin with an extension's type", async () => {
    expect(await rows(await proxy.connect('fern'), 'TABLE pairs ORDER BY 1')).toEqual([[2], [4]]);
  });

  test.each(DATED)('the order of a date is the one that the server has: %s', (where) =>
    expectUnmoved(where, ["SET datestyle = 'SQL, DMY'", "SET datestyle = 'ISO, YMD'"]),
  );

  test('an attribute that only the date order could explain is an error', async () => {
    await expect((await connectWith(VAGUE)).query(POSTS)).rejects.toMatchObject({ code: '22007' });
  });

  test("a write's check is as fixed as a read's filter", async () => {
    const named = await connectWith("level <> 'secret'");
    await named.query('SET search_path = pg_catalog');
    const insert = (client) =>
      client.query("INSERT INTO public.posts (level, at) VALUES ('SECRET', '2024-12-27 20:00Z')");
    await expect(insert(named)).rejects.toMatchObject({ code: '42501' });
    await expect(insert(await connectWith(DATED[0], { options: '-c timezone=Etc/GMT-14' }))).rejects.toMatchObject({
      code: '42501',
    });
  });

  test.each(UNSPELLABLE)('a condition that cannot be spelt out is refused under another path: %s', async (where) => {
    const client = await connectWith(where);
    await client.query(`${POSTS}; SET search_path = pg_catalog`);
    await expect(client.query(POSTS)).rejects.toMatchObject({ code: '0A000', hint: expect.stringContaining('public') });
  });

  test('a setting that a condition still reads keeps its value', async () => {
    const refusal = { code: '42501', detail: expect.stringContaining('"posts"') };
    const client = await connectWith(PRINTED);
    await client.query("SET timezone = 'Etc/UTC'; SET datestyle = ISO; SET intervalstyle = iso_8601; RESET timezone");
    await expect(client.query("SET LOCAL TIME ZONE 'Asia/Tokyo'")).rejects.toMatchObject(refusal);
    await expect(client.query("SELECT set_config('DateStyle', level::text, true) FROM posts")).rejects.toMatchObject(
      refusal,
    );
    await expect(client.query('SELECT set_config($1, $2, false)', ['timezone', '9'])).rejects.toMatchObject(refusal);
    expect(await rows(client, POSTS)).toEqual([[1]]);
    const early = await connectWith(PRINTED, { options: '-c timezone=Asia/Tokyo' });
    await expect(early.query(POSTS)).rejects.toMatchObject(refusal);
  });

  test('a setting cannot slip in before the tenant is chosen', async () => {
    const client = await proxy.connect('diarist');
    const steps = ['BEGIN', "SET LOCAL timezone = 'Asia/Tokyo'", "SET LOCAL partywall.tenant = 'moss'"];
    const refusal = { code: '42501', detail: expect.stringContaining('"diary"') };
    for (const step of steps) await client.query(step);
    await expect(client.query('TABLE diary')).rejects.toMatchObject(refusal);
    await client.query('ROLLBACK');
    await expect(client.query([...steps, 'TABLE diary'].join(';'))).rejects.toMatchObject(refusal);
    await client.query("ROLLBACK; SET partywall.tenant = 'moss'");
    expect(await rows(client, 'TABLE diary')).toEqual([]);
  });
});
