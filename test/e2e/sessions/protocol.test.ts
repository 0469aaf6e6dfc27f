import { expect, test } from 'vitest';
import { openProxiedDatabase, useProxiedDatabase } from '../../support/proxied-database.js';
import {
  bind,
  closePortal,
  closeStatement,
  describePortal,
  describeStatement,
  execute,
  flush,
  oneShot,
  parse,
  query,
  sync,
} from '../../support/wire-client.js';

const common = useProxiedDatabase();

const UNITS = 'SELECT unit FROM units ORDER BY 1';
const BY_ID = 'SELECT name FROM goods WHERE id = $1';
const FAILS = 'SELECT 1 / (id - id) FROM goods';

/** Each conversation is sent in one write. A Sync or a Query ends each of its parts. */
const conversations = {
  'a named statement': [
    [parse('s', BY_ID), describeStatement('s'), sync],
    [bind('s', ['1']), describePortal(), execute(), sync],
  ],
  'declared parameter types': [
    [parse('s', BY_ID, [20, 25]), describeStatement('s'), bind('s', ['1', 'x']), execute(), sync],
  ],
  'binary parameters': [[oneShot(BY_ID, [Buffer.from([0, 0, 0, 1])]), sync]],
  'a parameter too many': [[oneShot(BY_ID, ['1', '2']), sync]],
  'a name used twice': [
    [parse('s', UNITS), sync],
    [parse('s', UNITS), sync],
    [closeStatement('s'), parse('s', UNITS), sync],
  ],
  'the unnamed statement across Syncs': [
    [parse('', BY_ID), sync],
    [describeStatement(), sync],
    [bind('', ['1']), execute(), sync],
  ],
  'a Query ends the unnamed statement': [[parse('', UNITS), sync], [query('SELECT 1')], [bind(), sync]],
  'a skipped Parse': [
    [oneShot(FAILS), parse('s', UNITS), sync],
    [bind('s'), sync],
    [parse('s', UNITS), sync],
  ],
  'a skipped Close': [
    [parse('s', UNITS), sync],
    [oneShot(FAILS), closeStatement('s'), sync],
    [bind('s'), execute(), sync],
  ],
  'a skipped Query of several statements': [[oneShot(FAILS), query('SELECT 1; SELECT 2'), sync], [query('SELECT 3')]],
  'a suspended portal': [
    [query('BEGIN')],
    [parse('', UNITS), bind('', [], 'p'), execute('p', 2), sync],
    [execute('p'), closePortal('p'), execute('p'), sync],
  ],
  'a portal that does not exist': [
    [execute('p'), sync],
    [describePortal('p'), sync],
  ],
  'a syntax error in a failed transaction': [
    [query(`BEGIN; ${FAILS}`)],
    [query('SELEC')],
    [oneShot('TABLE missing'), sync],
    [query('COMMIT')],
  ],
  'several statements in a Parse': [[parse('', 'SELECT 1; SELECT 2'), sync]],
  'empty statements': [[query('')], [query(' ; -- nothing')], [oneShot(''), sync], [sync], [flush, sync]],
  'an unknown table after a commit': [[query('BEGIN; SELECT 1; COMMIT; TABLE missing; SELECT 2')]],
};

test.each(Object.entries(conversations))('%s goes as it does on Postgres', async (_title, parts) => {
  const { connect, direct } = await openProxiedDatabase();
  const transcripts = [];
  for (const client of [await connect(), await direct()]) {
    client.send(...parts.flat());
    const lines = [];
    for (const _part of parts) lines.push(...(await client.read()));
    transcripts.push(lines);
  }
  expect(transcripts[0]).toEqual(transcripts[1]);
});

test('tenants that share a prepared statement each get their own rows', async () => {
  const { connect } = await openProxiedDatabase();
  const clients = [await connect('baker'), await connect('florist'), await connect('tailor')];
  for (const client of clients) await client.exchange(parse('s', 'SELECT name FROM goods'), sync);
  for (const [index, name] of ['bread', 'FOREIGN rose', 'FOREIGN suit'].entries()) {
    expect(await clients[index].exchange(bind('s'), execute(), sync)).toEqual([
      'bindComplete',
      `row ${name}`,
      'SELECT 1',
      'ready I',
    ]);
  }
});

test('a named statement follows its client to another server connection', async () => {
  const { connect } = await openProxiedDatabase({ pool_size: 2 });
  const [client, other] = [await connect(), await connect('florist')];
  await client.exchange(parse('s', BY_ID), sync);
  await other.ask('BEGIN; TABLE goods');
  expect(await client.exchange(bind('s', ['1']), execute(), sync)).toEqual([
    'bindComplete',
    'row bread',
    'SELECT 1',
    'ready I',
  ]);
});

test('statements that the server has had to evict still run', async () => {
  const { connect } = await openProxiedDatabase();
  const client = await connect();
  await client.exchange(...Array.from({ length: 600 }, (_, n) => parse(`s${n}`, `SELECT ${n}`)), sync);
  expect(await client.exchange(bind('s0'), execute(), bind('s599'), execute(), sync)).toEqual(
    expect.arrayContaining(['row 0', 'row 599']),
  );
});

test('a client is never sent rows of another shape than it prepared', async () => {
  const { connect, database } = await openProxiedDatabase();
  const [early, late] = [await connect(), await connect()];
  await early.exchange(parse('s', 'TABLE units'), sync);
  await database.owner.query('ALTER TABLE units ADD symbol text');
  expect(await late.exchange(parse('s', 'TABLE units'), bind('s'), execute(), sync)).toContain('row kg|');
  expect(await early.exchange(bind('s'), execute(), sync)).toEqual(['ERROR 0A000', 'ready I']);
});

test('a refusal undoes the statements before it in the same Query', async () => {
  const client = await common.connect();
  expect(await client.exchange(query('DELETE FROM goods; TABLE unruled; SELECT 1'))).toEqual([
    'DELETE 1',
    'ERROR 42501',
    'ready I',
  ]);
  expect(await client.ask('SELECT name FROM goods')).toBe('bread');
});

test('a Query whose first statement is refused waits for no connection', async () => {
  const { connect } = await openProxiedDatabase({ pool_size: 1, limits: { queue_wait: '200ms' } });
  const [client, other] = [await connect(), await connect('florist')];
  await other.ask('BEGIN; TABLE goods');
  expect(await client.ask('INSERT INTO goods (tenant_id) VALUES (2); SELECT 1')).toBe('ERROR 42501');
});

test('a refusal can be rolled back to a savepoint', async () => {
  const client = await common.connect();
  await client.ask('BEGIN; DELETE FROM goods; SAVEPOINT s');
  expect(await client.exchange(oneShot('TABLE unruled'), sync)).toEqual(['ERROR 42501', 'ready E']);
  expect(await client.ask('ROLLBACK TO s; SELECT count(*) FROM goods')).toBe('0');
});

test.each([
  "SELECT 'ü', nope FROM goods",
  "SELECT '😀' FROM goods; SELECT 1 FROM goods g, goods h WHERE nope",
  'SELECT 1; TABLE nope',
])("an error's position points into the client's own text: %s", async (sql) => {
  const client = await common.connect();
  await client.ask(sql);
  expect([...sql].slice(client.lastError.position - 1).join('')).toMatch(/^nope/);
});

test('a declared parameter type cannot name objects', async () => {
  const client = await common.connect();
  const REGCLASS = 2205;
  expect(await client.exchange(parse('', 'SELECT $1', [REGCLASS]), sync)).toEqual(['ERROR 42501', 'ready I']);
});

test('a declared parameter type cannot lead to a function that is not trusted', async () => {
  const { connect, database } = await openProxiedDatabase({
    sql: `CREATE FUNCTION peek(text) RETURNS bool LANGUAGE sql AS 'SELECT true'; CREATE DOMAIN checked AS text CHECK (peek(VALUE));
      CREATE TYPE mood AS ENUM ('sad'); CREATE TYPE plain AS ENUM ('sad'); CREATE TYPE pointer AS (at regclass);
      CREATE FUNCTION alike(mood, mood) RETURNS bool LANGUAGE sql AS 'SELECT true';
      CREATE OPERATOR = (LEFTARG = mood, RIGHTARG = mood, FUNCTION = alike)`,
  });
  const client = await connect();
  async function declare(type) {
    const [{ oid }] = (await database.owner.query('SELECT $1::regtype::oid AS oid', [type])).rows;
    return (await client.exchange(parse('', 'SELECT $1 = $1', [oid]), sync))[0];
  }
  for (const type of ['mood', 'checked[]', 'pointer']) expect(await declare(type), type).toBe('ERROR 42501');
  expect(await declare('plain')).not.toContain('ERROR');
});

test('large values pass in both directions', async () => {
  const client = await common.connect();
  const value = 'abcdefg'.repeat(1e6);
  const lines = await client.exchange(oneShot('SELECT $1::text', [value]), sync);
  expect(lines.includes(`row ${value}`)).toBe(true);
});

test.each([
  ['an unknown type', 'z\0\0\0\x04'],
  ['a length below its own size', 'Q\0\0\0\x01'],
  ['a length of a gigabyte', 'B\x40\0\0\0'],
  ['a string without an end', 'Q\0\0\0\x06ab'],
  ['a Bind that is cut short', 'B\0\0\0\x08\0\0\0\x09'],
])('a message with %s closes that connection and no other', async (_title, bytes) => {
  const { connect } = common;
  const [client, other] = [await connect(), await connect()];
  await client.ask('BEGIN; DELETE FROM goods');
  expect(await client.exchange(Buffer.from(bytes, 'latin1'))).toEqual(['FATAL 08P01', 'closed']);
  expect(await other.ask('SELECT name FROM goods')).toBe('bread');
});

test('a statement past the size limit is refused, and the connection goes on', async () => {
  const client = await (await openProxiedDatabase({ limits: { statement_size: '64kB' } })).connect();
  expect(await client.ask(`SELECT '${'x'.repeat(1e6)}'`)).toBe('ERROR 54000');
  expect(await client.ask('SELECT 1')).toBe('1');
});

test('bytes that are not text are an ordinary error', async () => {
  const client = await common.connect();
  expect(await client.exchange(Buffer.from('Q\0\0\0\x06\xff\0', 'latin1'))).toEqual(['ERROR 22021', 'ready I']);
});

test('what a client sends just before it says goodbye still runs', async () => {
  const { connect } = await openProxiedDatabase();
  const [client, other] = [await connect(), await connect()];
  client.socket.end(Buffer.concat([query("INSERT INTO goods (name) VALUES ('bun')"), Buffer.from('X\0\0\0\x04')]));
  await expect.poll(() => other.ask('SELECT count(*) FROM goods')).toBe('2');
});
