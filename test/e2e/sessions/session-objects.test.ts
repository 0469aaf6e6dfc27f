import { expect, test } from 'vitest';
import { openProxiedDatabase, useProxiedDatabase } from '../../support/proxied-database.js';
import { bind, describeStatement, execute, oneShot, parse, query, sync } from '../../support/wire-client.js';

const common = useProxiedDatabase();

/** Each is run through the proxy, and directly on a database whose only rows are the tenant's. */
const scripts = {
  cursors: [
    'BEGIN',
    'DECLARE c SCROLL CURSOR FOR TABLE goods',
    'FETCH ALL c',
    'MOVE FIRST c',
    'CLOSE c',
    'FETCH c',
    'ROLLBACK',
  ],
  'a held cursor': ['DECLARE c CURSOR WITH HOLD FOR SELECT name FROM goods', 'FETCH 1 FROM c', 'CLOSE ALL', 'FETCH c'],
  PREPARE: [
    'PREPARE p (int[]) AS SELECT name FROM goods WHERE id = ANY ($1)',
    "EXECUTE p ('{1,2}')",
    'PREPARE p AS SELECT 1',
    'DEALLOCATE p',
    'EXECUTE p',
    'DEALLOCATE p',
  ],
  'a PREPARE that outlives a rollback': [
    'BEGIN',
    'PREPARE "P q" AS TABLE goods',
    'ROLLBACK',
    'EXECUTE "P q"',
    'DEALLOCATE ALL',
    'EXECUTE "P q"',
  ],
  'a PREPARE that fails': [
    'PREPARE p AS SELECT nope FROM goods',
    'EXECUTE p',
    'PREPARE p AS SELECT 1 / $1',
    'EXECUTE p (0)',
    'EXECUTE p (1)',
  ],
  'a prepared write': [
    'PREPARE p AS UPDATE goods SET name = $1, tenant_id = $2 RETURNING *',
    "EXECUTE p ('bun', 1)",
    'CREATE TEMP TABLE t AS EXECUTE p (1, 1)',
  ],
  'temporary tables': [
    "CREATE TEMP TABLE t (id serial PRIMARY KEY, up int REFERENCES t, n text CHECK (n <> ''))",
    'CREATE INDEX ON t (lower(n))',
    'INSERT INTO t (n) SELECT name FROM goods',
    'ANALYZE t',
    'SELECT t.id, n FROM pg_temp.t',
    'DROP TABLE t',
    'TABLE t',
    'DROP TABLE IF EXISTS t',
  ],
  'a temporary table that shadows a shared one': [
    'BEGIN',
    'CREATE TEMP TABLE goods (LIKE goods)',
    'TABLE goods',
    'TABLE public.goods',
    'ROLLBACK',
    'TABLE goods',
  ],
  'ON COMMIT DROP': [
    'BEGIN',
    'CREATE TEMP TABLE goods ON COMMIT DROP AS SELECT 7 AS n',
    'TABLE goods',
    'COMMIT',
    'TABLE goods',
  ],
  'SELECT INTO': [
    'SELECT name INTO TEMP t FROM goods UNION SELECT name FROM goods',
    'TABLE t',
    'DISCARD TEMP',
    'TABLE t',
  ],
  'rows that pass through a temporary table': [
    'CREATE TEMP TABLE t AS SELECT id + 100 AS id, tenant_id, name FROM goods',
    'INSERT INTO goods SELECT * FROM t RETURNING name',
    'ALTER TABLE t DROP id',
    'INSERT INTO goods (tenant_id, name) TABLE t RETURNING name',
    'MERGE INTO t USING goods g ON false WHEN NOT MATCHED THEN INSERT VALUES (1, g.name)',
    'DELETE FROM goods WHERE id > 1',
  ],
  'altering a temporary table': [
    'CREATE TEMP TABLE t AS SELECT 1 AS n',
    "ALTER TABLE t ADD note text DEFAULT upper('x'), ADD PRIMARY KEY (n), ALTER n TYPE text USING n::text || '!'",
    'ALTER TABLE t RENAME note TO remark',
    'CREATE INDEX by_remark ON t (remark)',
    'DROP INDEX by_remark',
    'DROP INDEX by_remark',
    'TABLE t',
  ],
  'CREATE TABLE AS TABLE': ['CREATE TEMP TABLE t AS TABLE goods', 'TABLE t'],
  'DISCARD ALL': [
    "SET work_mem = '9MB'",
    'PREPARE p AS SELECT 1',
    'CREATE TEMP TABLE t ()',
    'DISCARD ALL',
    'SHOW work_mem',
    'EXECUTE p',
    'TABLE t',
    'BEGIN',
    'DISCARD ALL',
    'ROLLBACK',
  ],
};

test.each(Object.entries(scripts))('%s: as on Postgres, in both protocols', async (_title, statements) => {
  const [shared, alone] = [
    await openProxiedDatabase(),
    await openProxiedDatabase({ sql: 'DELETE FROM goods WHERE tenant_id <> 1' }),
  ];
  for (const encode of [(sql) => [query(sql)], (sql) => [oneShot(sql), sync]]) {
    const [client, plain] = [await shared.connect(), await alone.direct()];
    // The proxy may refuse at Parse or Bind what Postgres rejects a message later.
    const outcome = async (side, sql) =>
      (await side.exchange(...encode(sql))).filter((line) => !/Complete$|noData/.test(line));
    for (const sql of statements) expect([sql, await outcome(client, sql)]).toEqual([sql, await outcome(plain, sql)]);
    client.end();
  }
});

test('a Query can use what its earlier statements made', async () => {
  const client = await common.connect();
  expect(
    await client.ask('PREPARE p AS TABLE goods; CREATE TEMP TABLE t AS EXECUTE p; DEALLOCATE p; SELECT name FROM t'),
  ).toBe('bread');
});

test('SQL and the protocol share one set of statement names', async () => {
  const client = await common.connect();
  await client.exchange(parse('a', 'SELECT name FROM goods WHERE id <= $1', [20]), sync);
  expect(await client.ask('EXECUTE a (9)')).toBe('bread');
  await client.ask('PREPARE b (bigint) AS SELECT count(*) FROM goods WHERE id <= $1');
  expect(await client.exchange(describeStatement('b'), bind('b', ['9']), execute(), sync)).toEqual(
    expect.arrayContaining(['parameters 20', 'row 1']),
  );
});

test("a prepared write cannot be given another tenant's id", async () => {
  const client = await common.connect();
  await client.ask(
    'PREPARE p AS INSERT INTO goods (tenant_id) VALUES ($1); PREPARE q AS UPDATE goods SET tenant_id = 2',
  );
  expect([await client.ask('EXECUTE p (2)'), await client.ask('EXECUTE q')]).toEqual(['ERROR 42501', 'ERROR 42501']);
});

test('EXPLAIN shows the filtered statement, and with ANALYZE runs only that', async () => {
  const { connect, database } = await openProxiedDatabase();
  expect((await (await connect()).exchange(query('EXPLAIN ANALYZE DELETE FROM goods'))).join()).toContain(
    'tenant_id = 1',
  );
  expect((await database.owner.query('SELECT tenant_id FROM goods')).rows).toEqual([{ tenant_id: 2 }]);
});

test.each([
  ['CREATE TEMP TABLE t ()', 'DROP TABLE t'],
  ['DECLARE c CURSOR WITH HOLD FOR SELECT 1', 'CLOSE c'],
])('%s pins its connection until %s', async (make, remove) => {
  const { connect, proxy } = await openProxiedDatabase();
  const [holder, other] = [await connect(), await connect('florist')];
  await holder.ask(make);
  const answer = other.ask('SELECT 1');
  await expect.poll(proxy.metrics).toMatch(/state="waiting"} 1/);
  await holder.ask(remove);
  expect(await answer).toBe('1');
});

test("a client's temporary table goes with it", async () => {
  const { connect } = await openProxiedDatabase();
  const [first, second] = [await connect(), await connect('florist')];
  await first.ask('CREATE TEMP TABLE t AS TABLE goods');
  first.end();
  expect(await second.ask('CREATE TEMP TABLE IF NOT EXISTS t (n int); SELECT count(*) FROM t')).toBe('0');
});

test.each([
  'CREATE TABLE t ()',
  'CREATE TEMP TABLE public.t ()',
  'SELECT 1 INTO t',
  'CREATE TEMP TABLE t () INHERITS (goods)',
  'CREATE TEMP TABLE t (LIKE unruled)',
  "CREATE TEMP TABLE t (n text DEFAULT set_config('app.user', 'x', false))",
  "CREATE TEMP TABLE t (n xml DEFAULT query_to_xml('TABLE goods', true, true, ''))",
  'CREATE TEMP TABLE t (n bool DEFAULT pg_try_advisory_lock(1))',
  'ALTER TABLE goods ADD n int',
  'ALTER TABLE goods RENAME tenant_id TO n',
  'DROP INDEX goods_pkey',
  'CREATE INDEX ON goods (name)',
  'DROP TABLE goods',
  'DROP TABLE IF EXISTS public.gone',
  'ANALYZE goods',
  'ANALYZE',
])('a row tenant is refused %s', async (sql) => {
  expect(await (await common.connect()).ask(sql)).toBe('ERROR 42501');
});

test.each([
  'ALTER TABLE t INHERIT goods',
  'ALTER TABLE t ADD FOREIGN KEY (n) REFERENCES goods',
  "ALTER TABLE t ALTER n TYPE xml USING query_to_xml('TABLE goods', true, true, '')",
  "ALTER TABLE t ALTER n SET DEFAULT length(set_config('app.user', 'x', false))",
  'ALTER TABLE t RENAME TO goods',
  'DROP INDEX public.goods_pkey',
])('a temporary table is no way out: %s', async (sql) => {
  const client = await common.connect();
  await client.ask('CREATE TEMP TABLE t (n int)');
  expect(await client.ask(sql)).toBe('ERROR 42501');
});

test.each([
  "SELECT FROM goods WHERE set_config('app.seen', 'yes', false) IS NULL",
  "WITH s AS (SELECT set_config('app.seen', 'yes', false)) SELECT FROM goods WHERE name IS NULL OR (TABLE s) IS NULL",
])("a side effect with constant arguments does not run for another tenant's row: %s", async (sql) => {
  const client = await (await openProxiedDatabase()).connect();
  await client.ask("DELETE FROM goods; SET app.seen = 'no'");
  await client.ask(sql);
  expect(await client.ask('SHOW app.seen')).toBe('no');
});

test("a shared view calls the shared function, though the tenant's schema has a namesake", async () => {
  const proxied = await openProxiedDatabase({
    functions: { trusted: ['motto'] },
    sql: `CREATE FUNCTION motto() RETURNS text RETURN 'shared';
      CREATE FUNCTION tenant_tailor.motto() RETURNS text RETURN 'own';
      CREATE TYPE size AS ENUM ('small');
      CREATE TYPE tenant_tailor.size AS ENUM ('bespoke');
      CREATE VIEW sign AS SELECT motto() || ' ' || 'small'::size AS words`,
  });
  expect(await (await proxied.connect('tailor')).ask('TABLE sign')).toBe('shared small');
});
