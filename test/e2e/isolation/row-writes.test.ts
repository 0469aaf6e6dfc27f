import { describe, expect, test } from 'vitest';
import { serverVersion } from '../../support/postgres.js';
import { statements, useShop } from '../../support/shop.js';

const shop = useShop();
const eachIsAsIfAlone = (text) => test.each(statements(text))('%s', (sql) => shop.expectAlone(sql));
const eachIsRefused = (text, code?) => test.each(statements(text))('%s', (sql) => shop.expectRefused(sql, code));

describe('an insert gets the tenant column filled in', () =>
  eachIsAsIfAlone(`
    INSERT INTO books (title) VALUES ('New') RETURNING *
    INSERT INTO books AS b (title, price) VALUES ('A', DEFAULT), ('B', 1 + 1) RETURNING b.id, b.tenant_id
    INSERT INTO books (tenant_id, title) VALUES (DEFAULT, 'New')
    INSERT INTO books (title, tags[1], tags[2]) VALUES ('New', 'a', 'b')
    INSERT INTO stock DEFAULT VALUES RETURNING *
    INSERT INTO reviews VALUES (9, 1, 5)
    INSERT INTO reviews VALUES (9, 1, 5, 'fine', DEFAULT)
    INSERT INTO reviews SELECT id, id FROM books
    INSERT INTO reviews (id, body) SELECT id, title FROM books ORDER BY id DESC LIMIT 2
    INSERT INTO reviews (id, stars) SELECT '9', NULL
    INSERT INTO reviews (id) SELECT id FROM books UNION SELECT id FROM authors
    INSERT INTO reviews (id) SELECT DISTINCT author_id FROM books
    INSERT INTO reviews (id, stars) SELECT book_id, count(*) FROM sales GROUP BY 1
    INSERT INTO reviews (id) (VALUES (8), (9) ORDER BY 1 LIMIT 1)
    INSERT INTO reviews (id) WITH books AS (SELECT max(id) FROM books) TABLE books
    INSERT INTO reviews (id) VALUES ((SELECT count(*) FROM reviews))
    INSERT INTO shelves (id, label) VALUES (9, 'attic') RETURNING store
    INSERT INTO tickets (subject) VALUES ('torn page') RETURNING *
    INSERT INTO tickets (id, subject) OVERRIDING SYSTEM VALUE VALUES (5, 'old')
    INSERT INTO sales (id, buyer) VALUES (0, 'early'), (9, 'late')
    INSERT INTO sales_late (id) VALUES (9)
    INSERT INTO visits (page) VALUES ('/cart')
    INSERT INTO urgent_notices (id, level) VALUES (9, 1)
    INSERT INTO archive.books (id, title) SELECT id, title FROM books
    INSERT INTO "Gift ""Cards"" €" ("Reçu") VALUES ('é€😀')`));

describe('a write may name its own tenant', () =>
  eachIsAsIfAlone(`
    INSERT INTO authors VALUES (7, 8, 'Ada'), ('7', 9, 'Bo'), (DEFAULT, 10, 'Cy')
    INSERT INTO authors (id, tenant_id) VALUES (8, 7::bigint)
    INSERT INTO authors (id, tenant_id) VALUES (8, 3 + 4)
    INSERT INTO authors (id, tenant_id) VALUES (8, (SELECT id FROM stores))
    INSERT INTO authors SELECT tenant_id, id + 10, name FROM authors
    INSERT INTO reviews SELECT * FROM reviews
    INSERT INTO reviews TABLE reviews
    INSERT INTO shelves VALUES ('7', 9)
    UPDATE books SET tenant_id = 7, price = 1
    UPDATE books SET tenant_id = tenant_id
    UPDATE books SET (price, tenant_id) = (1, 7)`));

describe("a write cannot name another's", () => {
  eachIsRefused(
    `
    INSERT INTO authors VALUES (8, 20, 'Ada')
    INSERT INTO authors VALUES (7, 20), (8, 21)
    INSERT INTO authors (id, tenant_id) VALUES (20, '77')
    INSERT INTO authors (id, tenant_id) VALUES (20, 7 + 1)
    INSERT INTO authors (id, tenant_id) VALUES (20, 7.6)
    INSERT INTO authors SELECT tenant_id + 1, id + 20 FROM authors
    INSERT INTO authors SELECT 7, 20 UNION ALL SELECT 8, 21
    INSERT INTO authors SELECT * FROM (VALUES (8, 20)) v
    INSERT INTO shelves VALUES ('07', 9)
    INSERT INTO stores VALUES (9, 'Second shop')
    INSERT INTO stock (book_id) VALUES (1) ON CONFLICT (tenant_id, book_id) DO UPDATE SET tenant_id = 9
    WITH gift AS (INSERT INTO authors VALUES (8, 20)) SELECT 1
    UPDATE books SET tenant_id = 8
    UPDATE books SET tenant_id = tenant_id + 1 WHERE id = 1
    UPDATE books SET (price, tenant_id) = (1, 8)
    UPDATE visits SET tenant_id = 8
    UPDATE stores SET id = 9`,
    '42501',
  );
  eachIsRefused(`
    UPDATE books SET (price, tenant_id) = (SELECT 1, 8)
    INSERT INTO authors VALUES ((ROW(8, 20, 'Ada', 1)::authors).*)`);

  test('in a parameter', async () => {
    await shop.expectAlone('INSERT INTO authors VALUES ($1, $2)', [7, 20]);
    await shop.expectRefused('INSERT INTO authors VALUES ($1, $2)', '42501', [8, 20]);
    await shop.expectRefused('UPDATE books SET tenant_id = $1', '42501', [Buffer.from([0, 0, 0, 8])]);
    await shop.expectAlone('UPDATE books SET tenant_id = $1', [Buffer.from([0, 0, 0, 7])]);
    await shop.expectRefused('INSERT INTO authors SELECT * FROM unnest($1::int[], $2::int[])', '42501', [
      '{7,8}',
      '{20,21}',
    ]);
  });

  test("or write into another's partition", async () => {
    expect(await shop.expectContained(`INSERT INTO visits_moss (page) VALUES ('/')`)).toMatchObject({ error: '23514' });
  });
});

describe('an update or a delete reaches only the own rows', () =>
  eachIsAsIfAlone(`
    UPDATE books SET price = 1
    UPDATE books SET price = 1 WHERE id = 101 OR id = 1 RETURNING *
    UPDATE books b SET price = DEFAULT, tags[1] = 'x' RETURNING b.*, (SELECT count(*) FROM reviews)
    UPDATE books SET (price, title) = (SELECT count(*), 'x' FROM reviews WHERE book_id = books.id)
    UPDATE books b SET title = a.name FROM authors a WHERE a.id = b.author_id RETURNING *
    UPDATE authors a SET name = 'idle' FROM authors m LEFT JOIN books b ON b.author_id = m.id WHERE m.id = a.id AND b.id IS NULL
    UPDATE stores SET name = 'Renamed'
    UPDATE sales SET id = id + 2
    UPDATE notices SET body = 'x'
    UPDATE ONLY notices SET body = 'x' -- no WHERE
    UPDATE archive.books SET title = books.title || '!';
    DELETE FROM reviews
    DELETE FROM reviews RETURNING *
    DELETE FROM shelves AS genres WHERE id = 1 OR true
    DELETE FROM books USING reviews r WHERE r.book_id = books.id RETURNING books.id
    DELETE FROM books WHERE id NOT IN (SELECT book_id FROM sales)
    DELETE FROM reviews WHERE ctid IN (SELECT ctid FROM reviews ORDER BY id DESC LIMIT 1)
    DELETE FROM visits_moss
    DELETE FROM notices
    WITH books AS (SELECT 1) DELETE FROM books
    WITH gone AS (DELETE FROM books RETURNING *) INSERT INTO archive.books (id, title) SELECT id, title FROM gone
    WITH a AS (UPDATE stock SET copies = 1 RETURNING book_id), b AS (DELETE FROM sales) SELECT * FROM a, stock`));

describe('an upsert meets only the own rows', () => {
  eachIsAsIfAlone(`
    INSERT INTO stock (book_id) VALUES (1), (3) ON CONFLICT DO NOTHING RETURNING *
    INSERT INTO stock (book_id, copies) VALUES (1, 5), (3, 5)
      ON CONFLICT (tenant_id, book_id) DO UPDATE SET copies = stock.copies + excluded.copies RETURNING *
    INSERT INTO stock AS s (book_id) SELECT id FROM books
      ON CONFLICT ON CONSTRAINT one_line DO UPDATE SET copies = (SELECT count(*) FROM sales) WHERE s.copies > 1 OR s.note = ''
    INSERT INTO coupons VALUES ('SPRING', 7, 'new')
      ON CONFLICT (code) DO UPDATE SET tenant_id = excluded.tenant_id, note = excluded.note`);

  test.each(['', 'WHERE true OR false', 'WHERE coupons.note::int > 0'])(
    "and leaves another's row with the same key as it is (%s)",
    async (where) => {
      const upsert = `INSERT INTO coupons (code) VALUES ('moss') ON CONFLICT (code) DO UPDATE SET note = 'mine'`;
      await shop.expectContained(`${upsert} ${where} RETURNING *`);
    },
  );
});

test.runIf(serverVersion() >= 180000)('RETURNING shows old and new rows', () =>
  shop.expectAlone('UPDATE books SET price = 1 RETURNING WITH (OLD AS was) was.price, new.price'),
);

test.each([
  [`INSERT INTO authors (id) VALUES (1)`, '23505'],
  [`INSERT INTO books (title, price) VALUES ('Debt', -1)`, '23514'],
  [`INSERT INTO books (title, genre) VALUES ('Odd', 'none')`, '23503'],
  [`INSERT INTO reviews (id, stars) VALUES (1)`, '42601'],
  [`INSERT INTO reviews (id) VALUES (1, 7)`, '42601'],
  [`DELETE FROM reviews; SELECT 1 / 0`, '22012'],
])('%s fails with %s, as it does alone', (sql, code) => shop.expectSameError(sql, code));
