import { serialize } from 'pg-protocol';
import { describe, expect, onTestFinished, test } from 'vitest';
import { useHiddenColumnTwins } from '../../support/hidden-column-twins.js';
import { serverVersion } from '../../support/postgres.js';
import { oneShot, query, sync, WireClient } from '../../support/wire-client.js';

const FAILURES = [
  "INSERT INTO boats (id, name) VALUES (1, 'Bee')",
  "INSERT INTO boats (id, name) VALUES (2, 'Ark, (the) 1')",
  "INSERT INTO boats (id, name) VALUES (2, 'ARK, (the) 1')",
  "INSERT INTO boats (id, name, port) VALUES (2, 'Bee', 'a)=(b')",
  "INSERT INTO boats (id, name, tons, flags) VALUES (2, 'a, b)=(c', 0, '{x}')",
  'INSERT INTO boats (id) VALUES (2)',
  'INSERT INTO berths (n) VALUES (1)',
  'INSERT INTO berths (n, boat) VALUES (2, 9)',
  'UPDATE boats SET id = 7',
  "INSERT INTO trips (note, day) VALUES ('x, 1', 1)",
  "INSERT INTO trips (note, day) VALUES ('far', 11)",
  "INSERT INTO early_trips (note, day) VALUES ('far', 11)",
  'SELECT tenant_ix FROM boats',
];

const int = (value, size = 4) => Buffer.from(value.toString(16).padStart(2 * size, '0'), 'hex');
const binary = (...row) =>
  Buffer.concat([Buffer.from('PGCOPY\n\xff\r\n\0', 'latin1'), int(0, 8), int(row.length, 2), ...row, int(0xffff, 2)]);
const NULL = int(0xffffffff);

const COPIES = [
  ['COPY trips FROM STDIN', 'calm\t2\n'],
  ['COPY trips FROM STDIN', 'calm\t2\t3\n'],
  ['COPY trips FROM STDIN (FORMAT csv, HEADER)', 'note,day\n"a,b",2\n'],
  ['COPY trips FROM STDIN (FORMAT csv, HEADER)', 'note,day\ncalm\n'],
  ['COPY trips FROM STDIN (FORMAT csv)', 'calm,soon\n'],
  ['COPY trips FROM STDIN (FORMAT binary)', binary(NULL, Buffer.concat([int(4), int(2)]))],
  ['COPY trips FROM STDIN (FORMAT binary)', binary(NULL)],
  ['COPY trips FROM STDIN (HEADER MATCH)', 'note\tday\ncalm\t2\n'],
  ['COPY trips FROM STDIN (FORMAT csv, HEADER MATCH)', 'note,days\n'],
  ['COPY trips FROM STDIN (HEADER MATCH)', 'note\n'],
  ['COPY trips (tenant_id) FROM STDIN'],
  ['COPY trips FROM STDIN WHERE tenant_id = 1'],
  ['COPY boats (tenant_id) TO STDOUT'],
  ['COPY boats TO STDOUT'],
  ['COPY boats TO STDOUT (FORMAT csv, HEADER, FORCE_QUOTE *)'],
  ['COPY boats TO STDOUT (FORMAT binary)'],
].filter(([sql]) => serverVersion() >= 150_000 || !sql.includes('MATCH'));

describe.each([false, true])('with hardened: %s', (hardened) => {
  const twins = useHiddenColumnTwins({ hardened });

  /** What the proxy and the plain database give, each inside a transaction that is never committed. */
  async function both(talk) {
    const clients = [await WireClient.connect(twins.proxy.port, 'skipper'), await WireClient.direct(twins.plain)];
    const outcomes = [];
    for (const client of clients) {
      onTestFinished(() => client.end());
      await client.ask('BEGIN');
      const lines = await talk(client);
      const { message, detail, hint, where } = client.lastError ?? {};
      outcomes.push({ lines, message, detail, hint, where });
      await client.ask('ROLLBACK');
    }
    return outcomes;
  }

  test.each(FAILURES)('%s fails as it would without the column', async (sql) => {
    for (const messages of [[query(sql)], [oneShot(sql), sync]]) {
      const [got, plain] = await both(async (client) => (await client.exchange(...messages)).at(-2));
      expect(plain.message).toBeDefined();
      // Under row security, Postgres prints no values.
      if (hardened) expect(got.detail ?? '').not.toMatch(/=\((?!\.\.\.)/);
      expect(got).toEqual(hardened ? { ...plain, detail: got.detail } : plain);
    }
  });

  test.each([
    ["INSERT INTO boats (id, name) VALUES (1, 'Bee')", /^Key \(id\)=\((1|\.{3})\) already exists\.$/],
    ['INSERT INTO berths (n, boat) VALUES (2, 9)', /^Key \(boat\)=\((9|\.{3})\) is not present in table "boats"\.$/],
    ['UPDATE boats SET id = 7', /^Key \(id\)=\((1|\.{3})\) is still referenced from table "berths"\.$/],
  ])('%s names its key', async (sql, detail) => {
    const [got] = await both((client) => client.ask(sql));
    expect(got.detail).toMatch(detail);
  });

  test('a row that can be read in two ways is not quoted', async () => {
    const [got] = await both((client) => client.ask("INSERT INTO boats VALUES (2, 'a, b, 1, c', NULL, 0)"));
    expect(got).toMatchObject({ lines: 'ERROR 23514', detail: undefined });
  });

  test.each(COPIES)('%s with %j', async (sql, data) => {
    const [got, plain] = await both(async (client) => {
      if (data === undefined) return client.exchange(query(sql));
      client.send(query(sql));
      await client.read('copyIn');
      const lines = await client.exchange(serialize.copyData(Buffer.from(data)), serialize.copyDone());
      return client.lastError ? lines : client.ask('SELECT note, day FROM trips');
    });
    expect(got).toEqual(plain);
  });

  test("a result's column numbers are those of the catalogs", async () => {
    const numbers = async (client) =>
      (await client.query('SELECT id, flags, tons, 1 FROM boats')).fields.map(({ columnID }) => columnID);
    expect(await numbers(twins.client)).toEqual(await numbers(twins.plain.owner));
  });
});
