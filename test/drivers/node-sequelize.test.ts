import { DataTypes, Sequelize } from 'sequelize';
import { expect, test } from 'vitest';
import { testDriver, titles } from './node-library.js';

const apps = testDriver((url) => {
  const sequelize = new Sequelize(url, { logging: false, define: { timestamps: false } });
  const Author = sequelize.define('author', { name: DataTypes.TEXT });
  const Book = sequelize.define('book', { title: DataTypes.TEXT });
  Book.belongsTo(Author, { foreignKey: 'author_id' });
  const join = (options = {}) => Book.findAll({ include: { model: Author, required: true }, ...options });
  const queries = sequelize.getQueryInterface();
  return {
    Book,
    queries,
    join: async () => (await join()).map((book) => `${book.author.name}: ${book.title}`),
    add: async (title) => (await Book.create({ title })).id,
    rename: (from, to) => Book.update({ title: to }, { where: { title: from } }),
    remove: (title) => Book.destroy({ where: { title } }),
    addInTransaction: (title, beforeCommit) =>
      sequelize.transaction((transaction) => Book.create({ title }, { transaction }).then(beforeCommit)),
    introspect: async () => ({
      tables: await queries.showAllTables(),
      bookColumns: Object.keys(await queries.describeTable('books')),
    }),
    perRequest: {
      setting: (tenant) =>
        sequelize.transaction(async (transaction) => {
          await sequelize.query("SELECT set_config('partywall.tenant', $1, true)", { bind: [tenant], transaction });
          return titles(await join({ transaction }));
        }),
    },
    close: () => sequelize.close(),
  };
});

test('indexes and foreign keys are listed', async () => {
  expect(await apps.north.queries.showIndex('books')).toMatchObject([{ name: 'books_pkey' }]);
  expect(await apps.north.queries.getForeignKeyReferencesForTable('books')).toMatchObject([
    { columnName: 'author_id', referencedTableName: 'authors' },
  ]);
});

test('findOrCreate is refused, because it defines a function, and findCreateFind works', async () => {
  const { Book } = apps.north;
  const where = { title: 'stray' };
  await expect(Book.findOrCreate({ where })).rejects.toMatchObject({ original: { code: '42501' } });
  expect(await Book.findCreateFind({ where })).toMatchObject([where, true]);
});
