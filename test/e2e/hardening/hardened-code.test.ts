import { expect, onTestFinished, test } from 'vitest';
import { runCli, writeConfig } from '../../support/cli.js';
import { openHardenableDatabase } from '../../support/hardenable-database.js';
import { serverVersion } from '../../support/postgres.js';
import { bind, execute, oneShot, parse, query, sync, WireClient } from '../../support/wire-client.js';

/** Each piece of code fails with P0001 if it can see the florist's row. */
const FIXTURE = `
  CREATE FUNCTION peek(int DEFAULT 0) RETURNS bool LANGUAGE plpgsql STABLE AS $$ BEGIN
    IF EXISTS (SELECT FROM public.goods WHERE tenant_id = 2) THEN RAISE 'saw the florist'; END IF;
    RETURN true;
  END $$;
  CREATE FUNCTION peek_row() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN PERFORM peek(); RETURN NEW; END $$;
  CREATE PROCEDURE peek_twice() LANGUAGE plpgsql AS $$ BEGIN PERFORM peek(); COMMIT; PERFORM peek(); END $$;
  CREATE OPERATOR !? (RIGHTARG = int, FUNCTION = peek);
  CREATE DOMAIN peeked AS int CHECK (peek(VALUE));
  CREATE VIEW peeking AS SELECT id, peek(id) FROM goods;
  CREATE TYPE state AS ENUM ('new', 'done');
  CREATE TABLE mails (id serial PRIMARY KEY, tenant_id int, address text, state state, tags jsonb);
  INSERT INTO mails (tenant_id, address, state, tags)
    SELECT 1, 'm' || n, 'done', jsonb_build_object('n', n) FROM generate_series(1, 3000) n;
  CREATE INDEX by_address ON mails (lower(address));
  CREATE INDEX by_state ON mails (state);
  CREATE INDEX by_tags ON mails USING gin (tags);
  CREATE TABLE triggered (tenant_id int, n int);
  CREATE TRIGGER peek BEFORE INSERT ON triggered FOR EACH ROW EXECUTE FUNCTION peek_row();
  CREATE VIEW over_triggered AS TABLE triggered;
  CREATE TABLE deferred (tenant_id int, n int);
  CREATE CONSTRAINT TRIGGER peek AFTER INSERT ON deferred INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION peek_row();
  CREATE TABLE defaulted (tenant_id int, n int, ok bool DEFAULT peek());
  CREATE TABLE checked (tenant_id int, n int CHECK (!? n));
  CREATE TABLE typed (tenant_id int, n peeked);
  CREATE TABLE ruled (tenant_id int, n int);
  CREATE RULE peek AS ON INSERT TO ruled DO ALSO SELECT peek();
  CREATE TABLE split (tenant_id int, n int) PARTITION BY LIST (n);
  CREATE TABLE split_rest PARTITION OF split DEFAULT;
  CREATE TRIGGER peek BEFORE INSERT ON split_rest FOR EACH ROW EXECUTE FUNCTION peek_row();
  CREATE TABLE parents (id int PRIMARY KEY, tenant_id int);
  CREATE TABLE children (tenant_id int, id int REFERENCES parents ON DELETE CASCADE);
  INSERT INTO parents VALUES (1, 1); INSERT INTO children VALUES (1, 1);
  CREATE CONSTRAINT TRIGGER peek AFTER DELETE ON children INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION peek_row();
  CREATE TABLE plain (tenant_id int, n int);
  ANALYZE`;

async function openCoded() {
  const hardenable = await openHardenableDatabase(FIXTURE);
  await hardenable.harden();
  const proxy = await hardenable.serve({ hardened: 'code', functions: { trusted: ['peek', 'peek_twice'] } });
  const client = await WireClient.connect(proxy.port, 'baker');
  onTestFinished(() => client.end());
  return { ...hardenable, proxy, client };
}

const errors = (replies) => replies.filter((reply) => reply.startsWith('ERROR'));
const READ = 'SELECT count(*) FROM goods';

/** Each way to send the statements, as a list of batches. */
const sendings = (statements) => [
  statements.map((sql) => [query(sql)]),
  [[query(statements.join(';'))]],
  statements.map((sql) => [oneShot(sql), sync]),
  [[...statements.map((sql) => oneShot(sql)), sync]],
];

test('statements that run no code keep their indexes, also between those that do', async () => {
  const { client } = await openCoded();
  const searches = {
    by_address: "SELECT * FROM mails WHERE lower(address) = 'm7'",
    by_state: "UPDATE mails SET address = '' WHERE state = 'new'",
    by_tags: `DELETE FROM mails WHERE tags @> '{"n": 7}'`,
  };
  await client.ask('BEGIN; SET LOCAL enable_seqscan = off');
  for (const [index, sql] of Object.entries(searches)) {
    await client.ask('INSERT INTO deferred (n) VALUES (1)');
    expect(String(await client.exchange(query(`EXPLAIN ${sql}`)))).toContain(index);
  }
  expect(await client.exchange(query('COMMIT'))).toEqual(['COMMIT', 'ready I']);
  await client.ask(`PREPARE search AS ${searches.by_address}`);
  expect(await client.ask('EXPLAIN EXECUTE search')).toContain('by_address');
  expect(await client.ask('SELECT name FROM goods')).toBe('bread');
});

test('whatever can run code is held to the tenant, however it is sent', async () => {
  const { client } = await openCoded();
  const inserts = ['triggered', 'over_triggered', 'defaulted', 'checked', 'typed', 'ruled', 'split', 'deferred'];
  const scripts = [
    ...inserts.map((table) => [READ, `INSERT INTO ${table} (n) VALUES (1)`, READ]),
    ['SELECT peek(id) FROM goods'],
    ['SELECT !? id FROM goods'],
    ['SELECT id::peeked FROM goods'],
    ['TABLE peeking'],
    ['WITH added AS (INSERT INTO triggered (n) VALUES (1)) TABLE goods'],
    ['BEGIN', 'INSERT INTO deferred (n) VALUES (1)', READ, 'COMMIT'],
    ['BEGIN', 'INSERT INTO deferred (n) VALUES (1)', READ, 'SET CONSTRAINTS ALL IMMEDIATE', 'ROLLBACK'],
    ['BEGIN', 'INSERT INTO deferred (n) VALUES (1)', READ, 'SAVEPOINT s', READ, 'ROLLBACK TO s', 'COMMIT'],
    ['BEGIN', 'DECLARE c CURSOR FOR TABLE peeking', READ, 'FETCH ALL c', 'COMMIT'],
    ['BEGIN', 'DECLARE c CURSOR WITH HOLD FOR TABLE peeking', READ, 'COMMIT', 'CLOSE c'],
    ['PREPARE p AS TABLE peeking', READ, 'EXECUTE p', 'DEALLOCATE p'],
    ['PREPARE p (bool) AS SELECT $1 FROM goods', 'EXECUTE p (peek())', 'DEALLOCATE p'],
    ['CREATE TEMP TABLE t AS TABLE goods', 'SELECT FROM t, goods', 'DROP TABLE t'],
  ];
  for (const script of scripts) {
    for (const batches of sendings(script))
      for (const batch of batches) expect(errors(await client.exchange(...batch)), script.join('; ')).toEqual([]);
  }
});

test('portals and a procedure that commits are held too', async () => {
  const { client } = await openCoded();
  const batches = [
    [oneShot('INSERT INTO deferred (n) VALUES (1)'), parse('', READ)],
    [oneShot('DECLARE c CURSOR WITH HOLD FOR TABLE peeking'), oneShot(READ), execute('c'), oneShot('CLOSE c')],
    [parse('', 'TABLE peeking'), bind('', [], 'p'), oneShot(READ), execute('p')],
  ];
  for (const batch of batches) expect(errors(await client.exchange(...batch, sync))).toEqual([]);
  // Postgres 18 lets no procedure commit in a pipeline.
  expect(await client.exchange(oneShot(READ), oneShot('CALL peek_twice()'), sync)).not.toContain('ERROR P0001');
  expect(await client.exchange(query('CALL peek_twice()'))).toEqual(['CALL', 'ready I']);
});

test('a trigger that a cascade reaches is held', async () => {
  const { client } = await openCoded();
  const replies = await client.exchange(query('DELETE FROM parents'));
  // From Postgres 18 it runs as the owner, like the key's action that queued it.
  expect(errors(replies)).toEqual(serverVersion() < 180_000 ? [] : ['ERROR P0001']);
});

test('an error in an exempt statement leaves the conversation in step', async () => {
  const { client } = await openCoded();
  await client.ask('BEGIN; INSERT INTO deferred (n) VALUES (1); SAVEPOINT s');
  client.send(oneShot('SELECT 1 / (id - id) FROM goods'));
  await client.read('ERROR');
  expect(await client.exchange(sync)).toEqual(['ready E']);
  expect(await client.exchange(query('ROLLBACK TO s; COMMIT'))).toEqual(['ROLLBACK', 'COMMIT', 'ready I']);
});

test('a trigger that the proxy has not heard of yet is held', async () => {
  const { client, owner } = await openCoded();
  await client.ask('INSERT INTO plain (n) VALUES (1)');
  await owner.query(`
    CREATE CONSTRAINT TRIGGER peek AFTER INSERT ON plain INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION peek_row()`);
  expect(errors(await client.exchange(query('INSERT INTO plain (n) VALUES (1)')))).toEqual([]);
  expect(errors(await client.exchange(query(`INSERT INTO plain (n) VALUES (1); SELECT 1; ${READ}`)))).toEqual([]);
});

test('`doctor` names the indexes that the policies keep tenants from, unless they bind only code', async () => {
  const { database, harden } = await openHardenableDatabase(FIXTURE);
  await harden();
  const named = async (hardened) => {
    const file = writeConfig({ databases: { main: { url: database.url } }, hardened });
    const findings = JSON.parse((await runCli(['doctor', '--json', '--config', file])).stdout);
    return findings.filter(({ check }) => check === 'index-behind-policy').map(({ subject }) => subject);
  };
  expect(await named(true)).toEqual(['index public.by_address', 'index public.by_state', 'index public.by_tags']);
  expect(await named('code')).toEqual([]);
});
