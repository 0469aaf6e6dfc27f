import { afterAll, beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { hardenDatabase } from '../../../src/harden/harden.js';
import { loadParser } from '../../../src/sql/parser.js';
import { copyIn, copyOut } from '../../support/copying.js';
import { createDatabase, serverVersion } from '../../support/postgres.js';
import { startTestProxy } from '../../support/proxy.js';

const STRUCTURE = `
  CREATE TABLE notes (id int GENERATED ALWAYS AS IDENTITY, tenant_id int NOT NULL, body text NOT NULL DEFAULT 'blank',
    size int GENERATED ALWAYS AS (length(body)) STORED);
  CREATE TABLE old_notes () INHERITS (notes);
  CREATE TABLE events (tenant_id int, day int) PARTITION BY RANGE (day);
  CREATE TABLE early_events PARTITION OF events DEFAULT;
  CREATE TABLE colours (name text);
  INSERT INTO old_notes (id, tenant_id, body) VALUES (9, 7, 'old');
  INSERT INTO events VALUES (7, 1), (8, 2);
  INSERT INTO colours VALUES ('red');`;

async function harden({ owner }) {
  const rules = {
    tenantColumn: 'tenant_id',
    schemaPrefix: 'tenant_',
    sharedSchemas: ['public'],
    tables: new Map([['colours', { kind: 'global' }]]),
    trustedFunctions: new Set(),
    hardened: true,
  };
  await loadParser();
  await hardenDatabase(owner, rules);
}

describe.each([{ hardened: false }, { hardened: true }])('hardened: $hardened', ({ hardened }) => {
  let database;
  let proxy;
  let client;
  beforeAll(async () => {
    database = await createDatabase(STRUCTURE);
    if (hardened) await harden(database);
    proxy = await startTestProxy(database, { hardened, tenants: { fern: { id: 7 } }, tables: { colours: 'global' } });
    client = await proxy.connect('fern');
  });
  beforeEach(() =>
    database.owner.query(`TRUNCATE ONLY notes RESTART IDENTITY;
      INSERT INTO notes (tenant_id, body) VALUES (7, 'mine'), (8, 'THEIRS')`),
  );
  afterAll(async () => {
    await proxy?.close();
    await database?.drop();
  });

  const added = async () =>
    (await database.owner.query('SELECT tenant_id, body FROM ONLY notes WHERE id > 2 ORDER BY id')).rows.map(
      (row) => `${row.tenant_id} ${row.body}`,
    );

  test.each([
    ['COPY notes TO STDOUT', '1\t7\tmine\n'],
    ['COPY public.notes (body, id) TO STDOUT (FORMAT csv, HEADER, FORCE_QUOTE (body))', 'body,id\n"mine",1\n'],
    ["COPY notes (id, body) TO STDOUT USING DELIMITERS '|' WITH CSV FORCE QUOTE *;", '"1"|"mine"\n'],
    ['COPY events TO STDOUT', '7\t1\n'],
    ['COPY colours TO STDOUT', 'red\n'],
    ['COPY (SELECT body FROM notes ORDER BY id) TO STDOUT', 'mine\nold\n'],
    ['COPY (TABLE events) TO STDOUT', '7\t1\n'],
    ['COPY (DELETE FROM ONLY notes RETURNING body) TO STDOUT', 'mine\n'],
    ["COPY (INSERT INTO notes (body) VALUES ('x') RETURNING tenant_id) TO STDOUT", '7\n'],
  ])("%s gives the tenant's rows", async (sql, expected) => expect(String(await copyOut(client, sql))).toBe(expected));

  test('an omitted tenant column is filled in, in input order', async () => {
    expect(await copyIn(client, 'COPY notes (body) FROM STDIN CSV HEADER', 'body\nz\n"a', '\nb"\nlast')).toBe(3);
    expect(await added()).toEqual(['7 z', '7 a\nb', '7 last']);
  });

  test('a temporary table is copied as it is', async () => {
    const own = await proxy.connect('fern');
    await own.query('CREATE TEMP TABLE scratch (n int)');
    await copyIn(own, 'COPY scratch FROM STDIN WHERE n > 1', '1\n2\n');
    expect(String(await copyOut(own, 'COPY scratch (n) TO STDOUT'))).toBe('2\n');
    await own.end();
  });

  test('COPY works twice in one transaction, and into a partitioned table', async () => {
    await client.query('BEGIN');
    for (const day of ['3', '4']) await copyIn(client, 'COPY events (day) FROM STDIN', day);
    expect(String(await copyOut(client, 'COPY events (day) TO STDOUT'))).toBe('1\n3\n4\n');
    await client.query('ROLLBACK');
  });

  test('binary rows go out and come back', async () => {
    await copyIn(
      client,
      'COPY BINARY notes (body) FROM STDIN',
      await copyOut(client, 'COPY BINARY notes (body) TO STDOUT'),
    );
    expect(await added()).toEqual(['7 mine']);
  });

  test("the client's WHERE and its values for an identity column are honoured", async () => {
    await copyIn(client, "COPY notes FROM STDIN WHERE body = 'a' OR id = 7 -- two", '5\t7\ta\n6\t7\tb\n7\t7\tc\n');
    expect(await added()).toEqual(['7 a', '7 c']);
  });

  test.runIf(serverVersion() >= 160000)("the DEFAULT marker gives the column's default", async () => {
    await copyIn(client, "COPY notes (body) FROM STDIN (DEFAULT '?')", '?\n');
    expect(await added()).toEqual(['7 blank']);
  });

  test.each(['', "WHERE body = 'a' OR true", ...(serverVersion() >= 170000 ? ['(ON_ERROR ignore)'] : [])])(
    'one foreign row fails the whole COPY %s',
    async (rest) => {
      const copying = copyIn(client, `COPY notes (tenant_id, body) FROM STDIN ${rest}`, '7\ta\n8\tb\n');
      await expect(copying).rejects.toMatchObject({ code: '42501' });
      expect(await added()).toEqual([]);
    },
  );

  test.each([
    ["COPY notes TO 'notes.txt'", '42501'],
    ["COPY notes FROM ''", '42501'],
    ["COPY (SELECT 1) TO PROGRAM 'true'", '42501'],
    ['COPY colours FROM STDIN', '42501'],
    ["COPY notes FROM STDIN WHERE pg_read_file('absent') = ''", '42501'],
    ['COPY notes (size) TO STDOUT', '42P10'],
    ['COPY notes (ctid) TO STDOUT', '42703'],
  ])('%s is refused', (sql, code) => expect(client.query(sql)).rejects.toMatchObject({ code }));
});
