import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { quoteIdentifier, quoteLiteral } from '../../src/sql/quote.js';
import { createDatabase } from '../support/postgres.js';

test('Postgres reads back any name and any string, from pure ASCII', async () => {
  const database = await createDatabase();
  onTestFinished(database.drop);
  const text = fc.string({ unit: fc.constantFrom(...`a0'"\\\n\x01é€😀$-`), minLength: 1, maxLength: 8 });
  await fc.assert(
    fc.asyncProperty(text, text, async (name, value) => {
      const sql = `SELECT ${quoteLiteral(value)} AS ${quoteIdentifier(name)}`;
      expect(sql).toMatch(/^[ -~]*$/);
      expect((await database.owner.query(sql)).rows).toEqual([{ [name]: value }]);
    }),
    { seed: 5 },
  );
});

test('a NUL cannot be quoted', () => {
  expect(() => quoteLiteral('a\0')).toThrow('NUL');
  expect(() => quoteIdentifier('a\0')).toThrow('NUL');
});
