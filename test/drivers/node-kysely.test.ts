import { Kysely, PostgresDialect, sql } from 'kysely';
import pg from 'pg';
import { expect, test } from 'vitest';
import { lines, testDriver, titles } from './node-library.js';

const join = (db) =>
  db
    .selectFrom('books')
    .innerJoin('authors', 'authors.id', 'books.author_id')
    .select(['authors.name', 'books.title'])
    .execute();

const apps = testDriver((connectionString) => {
  const db = new Kysely({
    dialect: new PostgresDialect({ pool: new pg.Pool({ connectionString }).on('error', () => {}) }),
  });
  return {
    db,
    join: async () => lines(await join(db)),
    add: async (title) => (await db.insertInto('books').values({ title }).returning('id').executeTakeFirst()).id,
    rename: (from, to) => db.updateTable('books').set({ title: to }).where('title', '=', from).execute(),
    remove: (title) => db.deleteFrom('books').where('title', '=', title).execute(),
    addInTransaction: (title, beforeCommit) =>
      db.transaction().execute((trx) => trx.insertInto('books').values({ title }).execute().then(beforeCommit)),
    async introspect() {
      const tables = await db.introspection.getTables();
      return {
        tables: tables.map(({ name }) => name),
        bookColumns: tables.find(({ name }) => name === 'books').columns.map(({ name }) => name),
      };
    },
    perRequest: {
      setting: (tenant) =>
        db.transaction().execute(async (trx) => {
          await sql`SELECT set_config('partywall.tenant', ${tenant}, true)`.execute(trx);
          return titles(await join(trx));
        }),
    },
    close: () => db.destroy(),
  };
});

test('withSchema chooses a schema tenant', async () => {
  expect(titles(await join(apps.app.db.withSchema('tenant_east')))).toEqual(['east book']);
});
