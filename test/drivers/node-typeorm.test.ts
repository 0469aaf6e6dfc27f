import { DataSource, EntitySchema } from 'typeorm';
import { testDriver, titles } from './node-library.js';

const id = { type: 'int', primary: true, generated: true } as const;
const Author = new EntitySchema({ name: 'authors', columns: { id, name: { type: 'text' } } });
const Book = new EntitySchema({
  name: 'books',
  columns: { id, title: { type: 'text' } },
  relations: { author: { type: 'many-to-one', target: 'authors', joinColumn: { name: 'author_id' } } },
});

const join = (manager) =>
  manager.createQueryBuilder(Book, 'book').innerJoinAndSelect('book.author', 'author').getMany();

testDriver(async (url) => {
  const source = await new DataSource({ type: 'postgres', url, entities: [Author, Book] }).initialize();
  const books = source.getRepository(Book);
  return {
    join: async () => (await join(source.manager)).map((book) => `${book.author.name}: ${book.title}`),
    add: async (title) => (await books.save({ title })).id,
    rename: (from, to) => books.update({ title: from }, { title: to }),
    remove: (title) => books.delete({ title }),
    addInTransaction: (title, beforeCommit) =>
      source.transaction((manager) => manager.save(Book, { title }).then(beforeCommit)),
    async introspect() {
      const runner = source.createQueryRunner();
      const tables = await runner.getTables(['authors', 'books', 'tenant_west.ledger']).finally(() => runner.release());
      return {
        tables: tables.map(({ name }) => name),
        bookColumns: tables.find(({ name }) => name === 'books').columns.map(({ name }) => name),
      };
    },
    perRequest: {
      setting: (tenant) =>
        source.transaction(async (manager) => {
          await manager.query("SELECT set_config('partywall.tenant', $1, true)", [tenant]);
          return titles(await join(manager));
        }),
    },
    close: () => source.destroy(),
  };
});
