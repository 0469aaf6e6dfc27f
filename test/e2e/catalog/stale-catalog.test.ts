import { serialize } from 'pg-protocol';
import { describe, expect, test } from 'vitest';
import { serverVersion } from '../../support/postgres.js';
import { openProxiedDatabase } from '../../support/proxied-database.js';
import { bind, describeStatement, execute, flush, oneShot, parse, query, sync } from '../../support/wire-client.js';

// Each migration is made directly in the database, just before the statement, so the proxy has not seen it yet.

const outcome = (lines) => lines.filter((line) => /^(row|data|ERROR|FATAL) /.test(line)).map((line) => line.trim());

/** Each gives a function that runs the statement. */
const WAYS = {
  'a Query': async (client, sql) => () => client.exchange(query(sql)),
  'the first statement of several': async (client, sql) => () => client.exchange(query(`${sql}; SET work_mem = '5MB'`)),
  'an unnamed statement': async (client, sql) => () => client.exchange(oneShot(sql), sync),
  'a named statement': async (client, sql) => {
    await client.exchange(parse('s', sql), sync);
    return () => client.exchange(bind('s'), execute(), sync);
  },
  'a batch that waits for its description': async (client, sql) => async () => {
    client.send(parse('', sql), describeStatement(), flush);
    await client.read('parseComplete');
    return client.exchange(bind(), execute(), sync);
  },
  EXECUTE: async (client, sql) => {
    await client.ask(`PREPARE s AS ${sql}`);
    return () => client.exchange(query('EXECUTE s'));
  },
  COPY: async (client, sql) => async () =>
    (await client.exchange(query(`COPY (${sql}) TO STDOUT`))).map((line) => line.replace('data ', 'row ')),
  'a cursor': async (client, sql) => async () => {
    await client.ask('BEGIN');
    await client.ask(`DECLARE c CURSOR FOR ${sql}`);
    return client.exchange(query('FETCH ALL c; COMMIT'));
  },
  'CREATE TABLE AS': async (client, sql) => async () => {
    await client.ask(`CREATE TEMP TABLE t AS ${sql}`);
    return client.exchange(query('TABLE t; DROP TABLE t'));
  },
};

const BILLS = `CREATE SCHEMA tenant_baker; CREATE TABLE tenant_baker.bills AS SELECT 'flour' AS name;`;
const TO_VIEW = 'DROP TABLE tenant_baker.bills; CREATE VIEW tenant_baker.bills AS SELECT name FROM goods';
const openBills = (settings = {}) =>
  openProxiedDatabase({ sql: BILLS, tenants: { baker: { id: 1, isolation: 'schema' } }, ...settings });

async function blockedOnLock({ database }) {
  const sql = 'SELECT count(*)::int FROM pg_locks WHERE NOT granted AND pg_backend_pid() = ANY (pg_blocking_pids(pid))';
  await expect.poll(async () => (await database.owner.query(sql)).rows[0].count).toBe(1);
}

describe('a table that has become a view is filtered at once', () => {
  test.each(Object.keys(WAYS))('in %s', async (way) => {
    const { connect, database } = await openBills();
    const run = await WAYS[way](await connect(), 'SELECT name FROM bills');
    for (let round = 0; round < 5; round += 1) expect(outcome(await run())).toEqual(['row flour']);
    await database.owner.query(TO_VIEW);
    expect(outcome(await run())).toEqual(['row bread']);
  });

  test.each([
    ['SELECT name FROM bills', 'row bread'],
    ["UPDATE bills SET name = name || '!' RETURNING name", 'row bread!'],
  ])('in %s, which was waiting for the migration', async (sql, row) => {
    const proxied = await openBills();
    const client = await proxied.connect();
    await client.ask('TABLE bills');
    await proxied.database.owner.query(`BEGIN; ${TO_VIEW}`);
    const reply = client.exchange(query(sql));
    await blockedOnLock(proxied);
    await proxied.database.owner.query('COMMIT');
    expect(outcome(await reply)).toEqual([row]);
  });

  test.runIf(serverVersion() < 160_000)('when a rule has made it one', async () => {
    const { connect, database } = await openBills();
    const client = await connect();
    await client.ask('TRUNCATE bills');
    await database.owner.query(
      'CREATE RULE "_RETURN" AS ON SELECT TO tenant_baker.bills DO INSTEAD SELECT name FROM goods',
    );
    expect(await client.ask("SELECT string_agg(name, ',') FROM bills")).toBe('bread');
  });

  test('for many clients at a time', async () => {
    const { connect, database } = await openBills({ pool_size: 3 });
    const clients = await Promise.all(Array.from({ length: 8 }, () => connect()));
    const all = () => Promise.all(clients.map((client) => client.ask('TABLE bills')));
    for (let round = 0; round < 20; round += 1) await all();
    await database.owner.query(TO_VIEW);
    expect(await all()).toEqual(Array(8).fill('bread'));
  });
});

describe('a statement that cannot be planned again in silence gets 40001', () => {
  test.each(['a Query', 'an unnamed statement', 'a named statement'])('as %s, late in a transaction', async (way) => {
    const proxied = await openBills();
    const client = await proxied.connect();
    const run = await WAYS[way](client, 'SELECT name FROM bills');
    await client.ask('BEGIN; TABLE units; SAVEPOINT a');
    await proxied.database.owner.query(`BEGIN; ${TO_VIEW}`);
    const reply = run();
    await blockedOnLock(proxied);
    await proxied.database.owner.query('COMMIT');
    expect(await reply).toEqual(['ERROR 40001', 'ready E']);
    await client.ask('ROLLBACK TO a');
    expect(outcome(await run())).toEqual(['row bread']);
  });

  test('with another batch behind it, which runs once', async () => {
    const proxied = await openBills();
    const client = await proxied.connect();
    await client.exchange(oneShot('TABLE bills'), sync);
    await proxied.database.owner.query(`BEGIN; ${TO_VIEW}`);
    client.send(Buffer.concat([oneShot('TABLE bills'), sync, oneShot("SELECT nextval('goods_id_seq')"), sync]));
    await blockedOnLock(proxied);
    await proxied.database.owner.query('COMMIT');
    expect(await client.read()).toEqual(['ERROR 40001', 'ready I']);
    expect(outcome(await client.read())).toEqual(['row 3']);
  });
});

test.each([
  ['after a handover', ['TABLE goods']],
  ['at the start of a transaction', ['BEGIN', 'TABLE goods', 'COMMIT']],
  ['behind a setting that the proxy holds', ["SET LOCAL idle_session_timeout = '1h'; TABLE goods"]],
])("a Query's check stays prepared %s", async (_, statements) => {
  const { connect } = await openProxiedDatabase({
    sql: `CREATE FUNCTION checks() RETURNS bigint LANGUAGE sql STABLE
      RETURN (SELECT count(*) FROM pg_prepared_statements WHERE statement LIKE 'WITH assumed%')`,
    functions: { trusted: ['checks'] },
  });
  const client = await connect('baker', { application_name: 'till' });
  for (const sql of statements) await client.ask(sql);
  expect(await client.ask('SELECT checks()')).toBe('1');
});

test("a change to an interval's fields is noticed", async () => {
  const { connect, database } = await openProxiedDatabase({ sql: 'ALTER TABLE goods ADD keeps interval day' });
  const client = await connect();
  await client.ask('TABLE goods');
  await database.owner.query('ALTER TABLE goods ALTER keeps TYPE interval');
  await client.ask("INSERT INTO goods (id, keeps) SELECT 9, '5 hours'");
  expect(await client.ask('SELECT keeps FROM goods WHERE id = 9')).toBe('05:00:00');
});

test('a transaction is not disturbed by changes to columns that it does not use', async () => {
  const { connect, database } = await openProxiedDatabase({ sql: 'ALTER TABLE goods ADD a int, ADD b int' });
  const client = await connect();
  await client.ask('BEGIN; TABLE units');
  await database.owner.query('ALTER TABLE goods ADD c int, DROP a, ALTER b TYPE text');
  expect(await client.ask("INSERT INTO goods (name) VALUES ('bun') RETURNING name")).toBe('bun');
});

test.each([
  ["UPDATE goods SET name = 'bun'", 'SHARE'],
  ['SELECT FROM goods FOR UPDATE', 'EXCLUSIVE'],
])('%s does not deadlock with a migration that raises its lock from %s', async (sql, mode) => {
  const proxied = await openProxiedDatabase();
  const client = await proxied.connect();
  await proxied.database.owner.query(`BEGIN; LOCK goods IN ${mode} MODE`);
  const reply = client.exchange(query(sql));
  await blockedOnLock(proxied);
  await proxied.database.owner.query('ALTER TABLE goods ADD price int; COMMIT');
  expect((await reply).at(-2)).toMatch(/^(UPDATE|SELECT) 1$/);
});

test('a global table that is swapped for a tenant table is judged as what it is now', async () => {
  const { connect, database } = await openProxiedDatabase({
    sql: `CREATE TABLE lists (tenant_id int, note text); INSERT INTO lists VALUES (1, 'own'), (2, 'FOREIGN');
      CREATE TABLE kinds (note text); CREATE TABLE colours () INHERITS (kinds);`,
    tables: { kinds: 'global' },
  });
  const client = await connect();
  expect(await client.ask('SELECT count(*) FROM colours')).toBe('0');
  await database.owner.query('DROP TABLE colours; ALTER TABLE lists RENAME TO colours');
  expect(await client.ask("SELECT string_agg(note, ',') FROM colours")).toBe('own');
});

test('a `through` table follows a parent that has been renamed and replaced', async () => {
  const { connect, database } = await openProxiedDatabase({
    sql: `CREATE TABLE tags (good int REFERENCES goods, tag text); INSERT INTO tags VALUES (1, 'own'), (2, 'FOREIGN');`,
    tables: { tags: { through: 'good' } },
  });
  const client = await connect();
  expect(await client.ask('SELECT tag FROM tags')).toBe('own');
  await database.owner.query('ALTER TABLE goods RENAME TO wares; CREATE TABLE goods AS SELECT 2 AS id, 1 AS tenant_id');
  expect(await client.ask('SELECT tag FROM tags')).toBe('own');
});

test('a tenant column of another type is compared as that type at once', async () => {
  const { connect, database } = await openProxiedDatabase();
  const client = await connect();
  await client.ask('TABLE goods');
  await database.owner.query('ALTER TABLE goods ALTER tenant_id TYPE text');
  expect(await client.ask('SELECT name FROM goods')).toBe('bread');
});

test.each(['SELECT title FROM goods', 'UPDATE goods SET id = id RETURNING title', 'COPY goods TO STDOUT'])(
  'a hidden column does not show under its new name in %s',
  async (sql) => {
    const { connect, database } = await openProxiedDatabase({
      roles: { clerk: { goods: { allow: ['select', 'update'], hide: ['name'] } } },
      logins: { baker: { tenant: 'baker', role: 'clerk' } },
    });
    const client = await connect();
    await client.ask('TABLE goods');
    await database.owner.query('ALTER TABLE goods RENAME name TO title');
    expect(await client.ask(sql)).toBe('ERROR 42501');
  },
);

describe('values are matched to the columns as they now stand', () => {
  const REORDER = 'ALTER TABLE pairs DROP a, ADD a text';
  const openPairs = () => openProxiedDatabase({ sql: 'CREATE TABLE pairs (a text, b text, tenant_id int)' });

  test('by INSERT', async () => {
    const { connect, database } = await openPairs();
    const client = await connect();
    await database.owner.query(REORDER);
    expect(await client.ask("INSERT INTO pairs VALUES ('first') RETURNING b")).toBe('first');
  });

  test.each([
    ['a Query', query('COPY pairs FROM STDIN'), []],
    ['a batch', Buffer.concat([oneShot('COPY pairs FROM STDIN'), sync]), [sync]],
  ])('by COPY FROM in %s', async (_, opening, closing) => {
    const { connect, database } = await openPairs();
    const client = await connect();
    await database.owner.query(REORDER);
    client.send(opening);
    await client.read('copyInResponse');
    await client.exchange(serialize.copyData(Buffer.from('b\t1\ta\n')), serialize.copyDone(), ...closing);
    expect(await client.ask('SELECT a, b FROM pairs')).toBe('a|b');
  });

  test('by COPY TO', async () => {
    const { connect, database } = await openPairs();
    const client = await connect();
    await database.owner.query(`${REORDER}; INSERT INTO pairs VALUES ('b', 1, 'a')`);
    expect(outcome(await client.exchange(query('COPY pairs TO STDOUT')))).toEqual(['data b\t1\ta']);
  });
});

describe.each([
  ['row', { id: 1 }, 'public'],
  ['schema', { isolation: 'schema' }, 'tenant_baker'],
])("a %s tenant's retyped column", (_, baker, schema) => {
  const UPDATE = 'UPDATE facts SET fact = $1 RETURNING fact::text';
  async function openFacts(type) {
    const proxied = await openProxiedDatabase({
      sql: `CREATE SCHEMA tenant_baker; CREATE DOMAIN whole AS numeric(9, 0); CREATE DOMAIN exact AS numeric(9, 2);
        CREATE TYPE mood AS ENUM ('calm');
        CREATE TABLE ${schema}.facts (tenant_id int, fact ${type}); INSERT INTO ${schema}.facts VALUES (1)`,
      tenants: { baker },
    });
    const retype = (to, more = '') =>
      proxied.database.owner.query(`ALTER TABLE ${schema}.facts ALTER fact TYPE ${to}; ${more}`);
    return { ...proxied, client: await proxied.connect('baker', { timezone: 'UTC' }), retype };
  }

  test.each([
    ['date', 'timestamp', '2025-01-01 12:34:56', '2025-01-01 12:34:56'],
    ['timestamp', 'timestamptz', '2025-01-01 12:00:00+05', '2025-01-01 07:00:00+00'],
    ['whole', 'exact', '1.25', '1.25'],
  ])('from %s to %s is followed at once by a hot unnamed write', async (from, to, value, stored) => {
    const { client, retype } = await openFacts(from);
    const write = async () => outcome(await client.exchange(oneShot(UPDATE, [value]), sync));
    for (let round = 0; round < 5; round += 1) await write();
    await retype(to);
    expect(await write()).toEqual([`row ${stored}`]);
  });

  test.each(['s', ''])('leaves statement "%s" the parameter types that it described', async (name) => {
    const { client, retype } = await openFacts('int8');
    const hundred = Buffer.from('0000000000000064', 'hex');
    expect(await client.exchange(parse(name, UPDATE), describeStatement(name), sync)).toContain('parameters 20');
    await retype('float8');
    expect(outcome(await client.exchange(bind(name, [hundred]), execute(), sync))).toEqual(['row 100']);
    expect(await client.exchange(describeStatement(name), sync)).toContain('parameters 20');
    expect(await client.exchange(parse('new', UPDATE), describeStatement('new'), sync)).toContain('parameters 701');
  });

  test("has the driver prepare again when a parameter's type is gone", async () => {
    const { client, retype } = await openFacts('mood');
    await client.exchange(parse('s', UPDATE), sync);
    await retype('int4 USING NULL', 'DROP TYPE mood');
    expect(outcome(await client.exchange(bind('s', [Buffer.from('calm')]), execute(), sync))).toEqual(['ERROR 0A000']);
  });
});

test("a statement keeps its parameter types on a connection that meets a function's new signature", async () => {
  const { connect, database } = await openProxiedDatabase({
    sql: 'CREATE FUNCTION echo(int8) RETURNS text LANGUAGE sql STABLE RETURN $1::text',
    functions: { trusted: ['echo'] },
    pool_size: 3,
  });
  const [client, other] = [await connect(), await connect()];
  await client.exchange(parse('s', 'SELECT echo($1)'), sync);
  await other.ask('BEGIN; TABLE units');
  await database.owner.query(
    'DROP FUNCTION echo; CREATE FUNCTION echo(float8) RETURNS text LANGUAGE sql STABLE RETURN $1::text',
  );
  const hundred = Buffer.from('0000000000000064', 'hex');
  expect(outcome(await client.exchange(bind('s', [hundred]), execute(), sync))).toEqual(['row 100']);
});

test('columns of every kind of type pass the check', async () => {
  const types = [
    'varchar(5)',
    'char(3)',
    'bit(2)',
    'json',
    'point',
    'int[]',
    'varchar(2)[]',
    'numeric(4, 1)',
    '"char"',
  ];
  types.push('interval', 'interval(2)', 'interval day to second(1)', 'interval day[]');
  types.push('interval day', 'text COLLATE "C"', 'name', 'xml', 'mood', 'mood[]', 'units', 'short', 'shorter', 'list');
  const { connect } = await openProxiedDatabase({
    sql: `CREATE TYPE mood AS ENUM ('calm'); CREATE DOMAIN short AS varchar(3); CREATE DOMAIN shorter AS short;
      CREATE DOMAIN list AS int[];
      CREATE TABLE "ódd ""t""" (t int, tenant_id int, ${types.map((type, index) => `"é${index}" ${type}`)})`,
  });
  const client = await connect();
  expect(await client.ask('INSERT INTO "ódd ""t""" VALUES (5) RETURNING t')).toBe('5');
});
