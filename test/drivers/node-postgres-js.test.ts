import postgres from 'postgres';
import { expect, test, vi } from 'vitest';
import { COLUMNS, fromColumns, lines, testDriver, titles } from './node-library.js';

const join = (sql) => sql`SELECT a.name, b.title FROM books b JOIN authors a ON a.id = b.author_id`;

const apps = testDriver(async (url) => {
  const sql = postgres(url);
  return {
    sql,
    join: async () => lines(await join(sql)),
    add: async (title) =>
      (await sql`INSERT INTO books ${sql({ title, cover: 'hard', tags: ['new'] })} RETURNING id`)[0].id,
    rename: (from, to) => sql`UPDATE books SET ${sql({ title: to })} WHERE title = ${from}`,
    remove: (title) => sql`DELETE FROM books WHERE title IN ${sql([title])}`,
    addInTransaction: (title, beforeCommit) =>
      sql.begin(async (sql) => {
        await sql.savepoint((sql) => sql`INSERT INTO books (title) VALUES (${title})`);
        beforeCommit();
      }),
    introspect: async () => fromColumns(await sql.unsafe(COLUMNS)),
    perRequest: {
      setting: (tenant) =>
        sql.begin(async (sql) => {
          await sql`SELECT set_config('partywall.tenant', ${tenant}, true)`;
          return titles(await join(sql));
        }),
    },
    close: () => sql.end(),
  };
});

test('pipelined queries each get their own answer, errors included', async () => {
  const numbers = Array.from({ length: 200 }, (_, index) => index % 5);
  const run = ({ sql }) =>
    Promise.all(
      numbers.map((number) =>
        sql`SELECT min(title) || 12 / ${number}::int AS text FROM books`.then(
          ([{ text }]) => text,
          ({ code }) => code,
        ),
      ),
    );
  const expected = (title) => numbers.map((number) => (number === 0 ? '22012' : `${title}${12 / number}`));
  expect(await Promise.all([run(apps.north), run(apps.east)])).toEqual([expected('north book'), expected('east book')]);
});

test('a pipelined transaction can start by choosing its tenant', async () => {
  const read = async (tenant) => {
    const [, rows] = await apps.app.sql.begin((sql) => [
      sql`SELECT set_config('partywall.tenant', ${tenant}, true)`,
      join(sql),
    ]);
    return titles(rows);
  };
  for (const tenant of ['north', 'east', 'south', 'north']) expect(await read(tenant)).toEqual([`${tenant} book`]);
});

test("arrays of the database's own types are decoded", async () => {
  expect([...(await apps.north.sql`SELECT array_agg(cover) AS covers FROM books`)]).toEqual([{ covers: ['soft'] }]);
});

test('a cursor reads in batches', async () => {
  const batches = [];
  for await (const rows of apps.south.sql`SELECT title FROM books ORDER BY id`.cursor(1)) batches.push(titles(rows));
  expect(batches).toEqual([['south book'], ['stray']]);
});

test('listen hears only its own tenant', async () => {
  const heard = [];
  await apps.north.sql.listen('news', (payload) => heard.push(payload));
  await apps.south.sql.notify('news', 'from south');
  await apps.north.sql.notify('news', 'from north');
  await vi.waitFor(() => expect(heard).toEqual(['from north']));
});
