import { describe, expect, onTestFinished, test } from 'vitest';
import { useProxiedDatabase } from '../../support/proxied-database.js';

const proxied = useProxiedDatabase({
  sql: "CREATE TYPE tenant_tailor.cloth AS ENUM ('wool'); CREATE SCHEMA tenant_other; CREATE TYPE tenant_other.secret AS ENUM ()",
  pool_size: 2,
  logins: {
    baker: { tenant: 'baker' },
    florist: { tenant: 'florist' },
    app: { tenants: 'all', ddl: true },
    some: { tenants: ['baker'] },
  },
});

const rows = async (client, text, values?) =>
  [await client.query({ text, values, rowMode: 'array' })].flat().at(-1).rows;

async function connect(login = 'baker', options?) {
  const client = await proxied.proxy.connect(login, options);
  onTestFinished(() => client.end());
  return client;
}

/** Runs each in both protocols, through the proxy and directly. */
async function expectAsDirect(setUp, ...queries) {
  const [client, direct] = [await connect(), proxied.database.owner];
  for (const each of [client, direct]) for (const step of setUp) await each.query(step);
  for (const text of queries) {
    const expected = await rows(direct, text);
    expect(expected, text).not.toEqual([]);
    expect(await rows(client, text), text).toEqual(expected);
    expect((await client.query({ text, rowMode: 'array', queryMode: 'extended' })).rows, text).toEqual(expected);
  }
  for (const each of [client, direct]) for (const step of ['ROLLBACK', 'DISCARD ALL']) await each.query(step);
}

describe('a client sees its own', () => {
  test('prepared statements', async () => {
    await (await connect('florist')).query({ name: 'foreign', text: 'TABLE goods' });
    await expectAsDirect(
      [{ name: "it's", text: 'SELECT name FROM goods WHERE id = $1', values: [1] }, 'PREPARE two (text) AS SELECT $1'],
      'SELECT name, statement, parameter_types::text, from_sql, prepare_time < clock_timestamp() FROM pg_prepared_statements ORDER BY 1',
      'SELECT count(*) FROM pg_catalog.pg_prepared_statements',
    );
    const sql = 'PREPARE a AS SELECT; PREPARE b AS SELECT; DEALLOCATE a; SELECT name FROM pg_prepared_statements';
    expect(await rows(await connect(), sql)).toEqual([['b']]);
  });

  test('cursors', () =>
    expectAsDirect(
      [
        'DECLARE held CURSOR WITH HOLD FOR TABLE goods',
        'BEGIN; DECLARE undone CURSOR WITH HOLD FOR SELECT 1; ROLLBACK',
        'BEGIN',
        'DECLARE page SCROLL CURSOR FOR SELECT name FROM goods',
        'DECLARE closed CURSOR FOR SELECT 1; CLOSE closed',
      ],
      'SELECT name, statement, is_holdable FROM pg_cursors ORDER BY 1',
    ));

  test('locks, by the keys that it gave', async () => {
    const other = await connect('florist');
    await other.query('SELECT pg_advisory_lock(99)');
    await expectAsDirect(
      [
        { text: 'SELECT pg_advisory_lock($1), pg_advisory_lock_shared(-3, 4)', values: ['-5000000000'] },
        "BEGIN; SELECT pg_advisory_xact_lock(hashtext('job')), pg_advisory_xact_lock(NULL) FROM units",
      ],
      "SELECT classid, objid, objsubid, mode FROM pg_locks WHERE locktype = 'advisory' AND pid = pg_backend_pid() ORDER BY 1, 2",
      "SELECT mode FROM pg_locks WHERE relation = 'units'::regclass AND pid = pg_backend_pid()",
    );
    const sql = "SELECT count(*)::int, current_setting('partywall.lock_keys', true) FROM pg_locks WHERE objid > 0";
    expect(await rows(await connect(), sql)).toEqual([[0, expect.toBeOneOf(['', null])]]);
    await other.query('SELECT pg_advisory_unlock(99)');
    for (const _ of [0, 1]) expect(await rows(await connect(), sql)).toEqual([[0, expect.toBeOneOf(['', null])]]);
  });

  test("URL's database", async () => {
    const sql = 'SELECT count(*)::int FROM pg_database WHERE datname = $1';
    const client = await connect('baker', { database: "app's" });
    for (const name of ["app's", proxied.database.name]) expect(await rows(client, sql, [name])).toEqual([[1]]);
    expect(await rows(client, 'SELECT datname FROM pg_database')).toEqual([["app's"]]);
    for (const test of ["has_database_privilege(datname, 'CONNECT')", 'datname LIKE current_catalog'])
      expect(await rows(client, `SELECT datname FROM pg_database WHERE ${test}`)).toEqual([[proxied.database.name]]);
  });
});

describe('pg_cancel_backend', () => {
  test("cancels the tenant's own statement, though that holds its share of the pool", async () => {
    const [slow, own, other] = [await connect(), await connect(), await connect('florist')];
    const [[pid]] = await rows(slow, 'SELECT pg_backend_pid()');
    expect(pid).toBe(slow.processID);
    for (const cancel of [['SELECT pg_cancel_backend($1)', [pid]], [`SELECT pg_cancel_backend(${pid})`]]) {
      const sleep = slow.query('SELECT pg_sleep(20)').catch(({ code }) => code);
      await expect.poll(proxied.sleepers).toBe(1);
      expect(await rows(other, ...cancel)).toEqual([[false]]);
      expect(await rows(await connect('app'), ...cancel)).toEqual([[false]]);
      await expect(own.query(`EXPLAIN SELECT pg_cancel_backend(${pid})`)).rejects.toMatchObject({ code: '42501' });
      expect(await proxied.sleepers()).toBe(1);
      expect(await rows(own, ...cancel)).toEqual([[true]]);
      expect(await sleep).toBe('57014');
    }
  });

  test('answers as Postgres does for no process, for NULL and for itself', async () => {
    const client = await connect();
    const sql = 'SELECT pg_cancel_backend($1)';
    expect(await rows(client, sql, [-1])).toEqual([[false]]);
    expect(await rows(client, sql, [null])).toEqual([[null]]);
    await expect(rows(client, sql, ['x'])).rejects.toMatchObject({ code: '22P02' });
    await expect(rows(client, sql, [client.processID])).rejects.toMatchObject({ code: '57014' });
    await expect(rows(client, 'SELECT pg_cancel_backend(id) FROM goods')).rejects.toMatchObject({ code: '42501' });
  });
});

test('a DO block may listen, and do nothing else', async () => {
  const client = await connect();
  const heard = [];
  client.on('notification', ({ channel }) => heard.push(channel));
  expect((await client.query('DO $$BEGIN LISTEN "a;b"; /* END */ LISTEN C;\nEND$$')).command).toBe('DO');
  await client.query('NOTIFY "a;b"; NOTIFY c');
  await expect.poll(() => heard).toEqual(['a;b', 'c']);
  for (const body of [
    'BEGIN LISTEN a; DELETE FROM goods; END',
    'BEGIN LISTEN a; END; BEGIN LISTEN b; END',
    "BEGIN '",
    '',
  ])
    await expect(client.query(`DO $$${body}$$`), body).rejects.toMatchObject({ code: '42501' });
});

describe('a type', () => {
  const lookUp = 'SELECT t.typname FROM pg_type t LEFT JOIN pg_range r ON r.rngtypid = t.oid WHERE t.oid IN ($1)';

  test('is found by its oid only by a login that may choose its tenant', async () => {
    const [[oid]] = await rows(proxied.database.owner, "SELECT 'tenant_tailor.cloth'::regtype::oid");
    const app = await connect('app');
    expect(await rows(app, lookUp, [oid])).toEqual([['cloth']]);
    expect(await rows(app, "SELECT FROM pg_type WHERE typname = 'cloth'")).toEqual([]);
    for (const login of ['some', 'baker', 'app.baker'])
      expect(await rows(await connect(login), lookUp, [oid]), login).toEqual([]);
  });

  test('can be used in the transaction that made it', async () => {
    const app = await connect('app');
    await app.query("BEGIN; CREATE TYPE tenant_tailor.cut AS ENUM ('slim')");
    await app.query('CREATE TABLE tenant_tailor.suits (cut tenant_tailor.cut, cuts tenant_tailor.cut[])');
    const text = 'INSERT INTO tenant_tailor.suits VALUES ($1::tenant_tailor.cut, $2) RETURNING cut';
    const { fields } = await app.query({ name: 'insert', text, values: ['slim', ['slim']] });
    const oid = fields[0].dataTypeID;
    expect(await rows(app, lookUp, [oid])).toEqual([['cut']]);
    const declared = {
      text: 'SELECT $1 FROM tenant_tailor.suits',
      values: ['slim'],
      types: Object.assign([oid], { getTypeParser: () => String }),
    };
    expect((await app.query(declared)).fields[0].dataTypeID).toBe(oid);
    const [[foreign]] = await rows(proxied.database.owner, "SELECT 'tenant_other.secret'::regtype::oid");
    declared.types[0] = foreign;
    await expect(app.query(declared)).rejects.toMatchObject({ message: `type "${foreign}" does not exist` });
  });
});
