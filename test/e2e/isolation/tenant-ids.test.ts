import { describe, test } from 'vitest';
import { useShop } from '../../support/shop.js';
import { IDS, literal } from '../../support/shop-fixture.js';

describe.each(['uuid', 'text'] as const)('with a tenant column of type %s', (idType) => {
  const shop = useShop({ idType });
  const { fern, moss, reed } = IDS[idType];

  test.each([
    'SELECT * FROM authors a FULL JOIN books b ON b.author_id = a.id',
    'SELECT * FROM stores, shelves, visits',
    `INSERT INTO books (title) VALUES ('New') RETURNING *`,
    'INSERT INTO reviews (id) SELECT id FROM books UNION SELECT 9',
    'INSERT INTO reviews SELECT * FROM reviews',
    'INSERT INTO stock (book_id) VALUES (1), (3) ON CONFLICT (tenant_id, book_id) DO UPDATE SET copies = 9',
    'UPDATE books SET price = 1',
    'DELETE FROM reviews',
  ])('%s is as if alone', (sql) => shop.expectAlone(sql));

  test('a write may name the own tenant', async () => {
    await shop.expectAlone(`INSERT INTO authors VALUES (${literal(fern)}, 20)`);
    await shop.expectAlone('INSERT INTO authors VALUES ($1, 20)', [fern]);
  });

  test.each([moss, reed])('a write may not name the lookalike %s', async (id) => {
    await shop.expectRefused(`INSERT INTO authors VALUES (${literal(id)}, 20)`, '42501');
    await shop.expectRefused(`UPDATE books SET tenant_id = (SELECT ${literal(id)}::${idType})`, '42501');
    await shop.expectRefused('UPDATE books SET tenant_id = $1', '42501', [id]);
  });

  test.runIf(idType === 'uuid')('any spelling of the own id will do', async () => {
    await shop.expectAlone('INSERT INTO authors VALUES ($1, 20)', [`{${fern.toUpperCase()}}`]);
    await shop.expectAlone('INSERT INTO authors VALUES ($1, 20)', [Buffer.from(fern.replaceAll('-', ''), 'hex')]);
  });
});
