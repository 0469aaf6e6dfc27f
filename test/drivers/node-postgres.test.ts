import pg from 'pg';
import Cursor from 'pg-cursor';
import { expect, test } from 'vitest';
import { COLUMNS, fromColumns, JOIN, lines, testDriver, titles } from './node-library.js';

const INSERT = 'INSERT INTO books (title, tags, details) VALUES ($1, $2, $3) RETURNING id';
const tag = (tenant) => `/*partywall_tenant='${encodeURIComponent(tenant).replaceAll("'", '%27')}'*/`;

const apps = testDriver((connectionString) => {
  const pool = new pg.Pool({ connectionString }).on('error', () => {});
  const rows = async (text, values = []) => (await pool.query(text, values)).rows;

  async function transaction(work) {
    const client = await pool.connect();
    try {
      await client.query('BEGIN');
      const result = await work(client);
      await client.query('COMMIT');
      return result;
    } catch (error) {
      await client.query('ROLLBACK');
      throw error;
    } finally {
      client.release();
    }
  }

  return {
    pool,
    join: async () => lines(await rows(JOIN)),
    add: async (title) => (await rows(INSERT, [title, ['new'], { pages: 1 }]))[0].id,
    rename: (from, to) => rows('UPDATE books SET title = $2 WHERE title = $1', [from, to]),
    remove: (title) => rows('DELETE FROM books WHERE title = $1', [title]),
    addInTransaction: (title, beforeCommit) =>
      transaction((client) => client.query(INSERT, [title, null, null]).then(beforeCommit)),
    introspect: async () => fromColumns(await rows(COLUMNS)),
    perRequest: {
      comment: async (tenant) => titles(await rows(`${tag(tenant)} ${JOIN}`)),
      setting: (tenant) =>
        transaction(async (client) => {
          await client.query("SELECT set_config('partywall.tenant', $1, true)", [tenant]);
          return titles((await client.query({ name: 'join', text: JOIN })).rows);
        }),
    },
    close: () => pool.end(),
  };
});

test('a cursor reads in batches while another tenant works', async () => {
  const client = await apps.south.pool.connect();
  const cursor = client.query(new Cursor('SELECT title FROM books WHERE id > $1 ORDER BY id', [0]));
  expect(titles(await cursor.read(1))).toEqual(['south book']);
  expect(await apps.north.join()).toEqual(['north author: north book']);
  expect(titles(await cursor.read(5))).toEqual(['stray']);
  await cursor.close();
  client.release();
});
