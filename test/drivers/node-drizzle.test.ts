import { eq, relations, sql } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/node-postgres';
import { integer, pgTable, serial, text } from 'drizzle-orm/pg-core';
import { COLUMNS, fromColumns, lines, testDriver, titles } from './node-library.js';

const authors = pgTable('authors', { id: serial().primaryKey(), name: text() });
const books = pgTable('books', { id: serial().primaryKey(), authorId: integer('author_id'), title: text() });
const schema = {
  authors,
  books,
  authorRelations: relations(authors, ({ many }) => ({ books: many(books) })),
  bookRelations: relations(books, ({ one }) => ({
    author: one(authors, { fields: [books.authorId], references: [authors.id] }),
  })),
};

testDriver((url) => {
  const db = drizzle(url, { schema });
  return {
    join: async () =>
      lines(
        await db
          .select({ name: authors.name, title: books.title })
          .from(books)
          .innerJoin(authors, eq(authors.id, books.authorId)),
      ),
    add: async (title) => (await db.insert(books).values({ title }).returning())[0].id,
    rename: (from, to) => db.update(books).set({ title: to }).where(eq(books.title, from)),
    remove: (title) => db.delete(books).where(eq(books.title, title)),
    addInTransaction: (title, beforeCommit) =>
      db.transaction((tx) => tx.insert(books).values({ title }).then(beforeCommit)),
    // The ORM has no introspection of its own.
    introspect: async () => fromColumns((await db.execute(COLUMNS)).rows),
    perRequest: {
      setting: (tenant) =>
        db.transaction(async (tx) => {
          await tx.execute(sql`SELECT set_config('partywall.tenant', ${tenant}, true)`);
          const found = await tx.query.authors.findMany({ with: { books: true } });
          return titles(found.flatMap((author) => author.books));
        }),
    },
    close: () => db.$client.end(),
  };
});
