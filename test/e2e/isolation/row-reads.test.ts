import { describe, test } from 'vitest';
import { statements, useShop } from '../../support/shop.js';

const shop = useShop();
const eachIsAsIfAlone = (text) => test.each(statements(text))('%s', (sql) => shop.expectAlone(sql));

describe('a table shows only the own rows', () =>
  eachIsAsIfAlone(`
    SELECT * FROM books
    TABLE reviews
    SELECT FROM authors
    SELECT * FROM stores
    SELECT * FROM shelves
    SELECT * FROM genres
    SELECT * FROM tickets
    SELECT * FROM archive.books
    SELECT title FROM books WHERE price > 50 OR true
    SELECT title FROM books WHERE tenant_id = 8
    SELECT title FROM books WHERE id = 101
    SELECT count(*) FROM reviews WHERE tenant_id IS NULL
    SELECT title FROM books ORDER BY price DESC NULLS LAST, id LIMIT 2 OFFSET 1
    SELECT price FROM books ORDER BY price FETCH FIRST 1 ROW WITH TIES
    SELECT DISTINCT ON (author_id) author_id, title FROM books ORDER BY author_id, id
    SELECT title FROM books TABLESAMPLE BERNOULLI (100) REPEATABLE (1)
    SELECT b.title FROM books AS b TABLESAMPLE SYSTEM (100)
    SELECT title FROM books FOR UPDATE
    SELECT b.title FROM books b JOIN authors a ON a.id = b.author_id FOR NO KEY UPDATE OF b SKIP LOCKED
    SELECT a.name FROM authors a LEFT JOIN books b ON a.id = b.author_id FOR SHARE OF a`));

describe('partitions and children are filtered like their parents', () =>
  eachIsAsIfAlone(`
    SELECT * FROM sales
    SELECT * FROM sales_late
    SELECT * FROM ONLY sales
    SELECT * FROM visits
    SELECT * FROM visits_moss
    SELECT * FROM notices
    SELECT * FROM notices *
    SELECT * FROM ONLY notices
    SELECT * FROM ONLY (notices) n
    TABLE ONLY urgent_notices`));

describe('names mean what they mean to Postgres', () => {
  eachIsAsIfAlone(`
    SELECT * FROM BOOKS
    SELECT * FROM U&"b\\006Foks"
    SELECT * FROM U&"b!006Foks" UESCAPE '!'
    SELECT * FROM public /* the usual */ . "books"
    SELECT public.books.title, books.id FROM books
    SELECT public.books.title, archive.books.title FROM public.books, archive.books
    SELECT 'é€😀', "select", "Reçu" FROM "Gift ""Cards"" €"
    SELECT books.name FROM authors books
    SELECT genres.title FROM books AS genres
    SELECT * FROM authors a (t, n)
    SELECT * FROM authors a (id, tenant_id)
    SELECT * FROM books b (tenant_id, shop) WHERE tenant_id > 0
    SELECT b, (b).title, to_jsonb(b), row(b.*) FROM books b
    SELECT count(ctid), count(DISTINCT xmin::text) FROM books
    SELECT count(b.ctid), count(DISTINCT b.tableoid) FROM sales b
    SELECT _1.title, _2.name FROM books _1, authors _2
    SELECT $$ FROM books $$, 'it''s', E'\\'; --' FROM/**/books-- the end
    SELECT*FROM"books"WHERE(true);`);
});

describe('joins keep and drop the rows that they would alone', () => {
  test.each(['JOIN', 'LEFT JOIN', 'RIGHT JOIN', 'FULL JOIN'])('%s', async (join) => {
    await shop.expectAlone(`SELECT a.name, b.title FROM authors a ${join} books b ON b.author_id = a.id`);
    await shop.expectAlone(`SELECT * FROM stock ${join} sales USING (book_id)`);
    await shop.expectAlone(`SELECT * FROM stock NATURAL ${join} shelves`);
    await shop.expectAlone(`SELECT g.code, b.id FROM genres g ${join} books b ON b.genre = g.code`);
    await shop.expectAlone(
      `SELECT a.id, b.id, r.id FROM authors a ${join} (books b FULL JOIN reviews r ON r.book_id = b.id) ON b.author_id = a.id`,
    );
  });
  eachIsAsIfAlone(`
    SELECT count(*) FROM authors, books CROSS JOIN reviews
    SELECT a.name FROM authors a LEFT JOIN books b ON b.author_id = a.id WHERE b.id IS NULL
    SELECT a.name, m.name FROM authors a LEFT JOIN authors m ON m.id = a.mentor_id
    SELECT a.id, r.id FROM authors a LEFT JOIN books b JOIN reviews r ON r.book_id = b.id ON b.author_id = a.id
    SELECT j.* FROM (stock JOIN shelves USING (book_id)) j
    SELECT j.x FROM (stock FULL JOIN shelves USING (book_id)) AS j (x)
    SELECT u.book_id FROM stock JOIN sales USING (book_id) AS u
    SELECT * FROM authors JOIN books USING (tenant_id, id)
    SELECT a.id, top.title FROM authors a LEFT JOIN LATERAL
      (SELECT title FROM books WHERE author_id = a.id ORDER BY price DESC LIMIT 1) top ON true
    SELECT b.id, t.* FROM books b, unnest(b.tags) WITH ORDINALITY t (tag, place)
    SELECT b.id, d.key FROM books b LEFT JOIN jsonb_each(b.details) d ON true`);
});

describe('a subquery is filtered wherever it stands', () =>
  eachIsAsIfAlone(`
    SELECT (SELECT max(price) FROM books), ARRAY(SELECT id FROM reviews ORDER BY 1)
    SELECT name FROM authors a WHERE NOT EXISTS (SELECT FROM books WHERE author_id = a.id)
    SELECT title FROM books WHERE id NOT IN (SELECT book_id FROM reviews)
    SELECT title FROM books WHERE price >= ALL (SELECT price FROM books WHERE price IS NOT NULL)
    SELECT title FROM books WHERE (id, 1) = ANY (SELECT book_id, id FROM sales)
    SELECT * FROM (SELECT * FROM (TABLE books) inside) outside
    SELECT a.id FROM authors a JOIN genres ON rank IN (SELECT book_id FROM stock)
    SELECT count(*) FROM books GROUP BY (SELECT count(*) FROM reviews WHERE book_id = books.id)
    SELECT genre FROM books GROUP BY 1 HAVING count(*) >= (SELECT count(*) FROM stock)
    SELECT id FROM books b ORDER BY (SELECT count(*) FROM sales WHERE book_id = b.id), id
    SELECT * FROM generate_series(1, 20) LIMIT (SELECT count(*) FROM books) OFFSET (SELECT count(*) FROM stock)
    SELECT * FROM generate_series(1, (SELECT count(*) FROM reviews))
    SELECT * FROM ROWS FROM (unnest(ARRAY(SELECT title FROM books ORDER BY id)), generate_series(1, 2))
    VALUES ((SELECT count(*) FROM books)), ((SELECT sum(copies) FROM stock))
    SELECT CASE WHEN EXISTS (TABLE visits_moss) THEN 0 ELSE coalesce((SELECT min(stars) FROM reviews), 9) END
    SELECT count(*) FILTER (WHERE id IN (SELECT book_id FROM sales)) FROM books
    SELECT sum(id) OVER (ORDER BY id ROWS (SELECT count(*) FROM stock) PRECEDING) FROM books
    SELECT count(*) OVER w FROM books WINDOW w AS (PARTITION BY id IN (SELECT book_id FROM sales))
    SELECT (ARRAY[1, 2, 3, 4, 5, 6])[(SELECT count(*) FROM stock):(SELECT count(*) FROM books)]
    SELECT title FROM books TABLESAMPLE BERNOULLI ((SELECT 50 * count(*) FROM stock))
    SELECT DISTINCT ON ((SELECT count(*) FROM sales WHERE book_id = b.id)) 1 FROM books b`));

describe('a CTE hides a table only where it is in scope', () =>
  eachIsAsIfAlone(`
    WITH cheap AS MATERIALIZED (SELECT * FROM books WHERE price < 10) SELECT * FROM cheap
    WITH books AS (SELECT 1 AS n) SELECT * FROM books
    WITH books AS (SELECT title FROM books) SELECT * FROM books
    WITH books AS (SELECT 1 AS n) SELECT * FROM books, public.books real
    WITH early AS (TABLE books), books AS (SELECT 1) TABLE early
    WITH RECURSIVE early AS (TABLE books), books AS (SELECT 1) TABLE early
    WITH "Books" AS (SELECT 1) TABLE books
    WITH api_keys AS (SELECT 1) TABLE api_keys
    WITH genres AS (TABLE books) TABLE genres
    SELECT * FROM (WITH books AS (SELECT 1 AS n) TABLE books) inside, books
    SELECT (WITH books AS (SELECT 1) SELECT count(*) FROM books), (SELECT count(*) FROM books)
    (WITH books AS (SELECT 0 AS id) SELECT id FROM books) UNION ALL SELECT id FROM books
    WITH books AS (SELECT 0 AS id) SELECT id FROM books UNION ALL SELECT id FROM books
    WITH RECURSIVE line AS (SELECT id FROM authors WHERE id = 1
      UNION SELECT a.id FROM authors a JOIN line ON a.mentor_id = line.id) TABLE line
    WITH RECURSIVE authors (id) AS (SELECT 1 UNION ALL SELECT a.id FROM public.authors a, authors up WHERE mentor_id = up.id)
      CYCLE id SET looped USING path SELECT id, looped FROM authors`));

describe('set operations and aggregates count only the own rows', () =>
  eachIsAsIfAlone(`
    SELECT title FROM books UNION SELECT name FROM authors ORDER BY 1
    SELECT id FROM books INTERSECT ALL SELECT book_id FROM reviews
    SELECT id FROM books EXCEPT SELECT book_id FROM sales
    (SELECT id FROM books ORDER BY id DESC LIMIT 1) UNION ALL (SELECT id FROM reviews EXCEPT VALUES (1))
    SELECT b.id, b.title, count(r.id) FROM books b LEFT JOIN reviews r ON r.book_id = b.id GROUP BY b.id
    SELECT genre, author_id, sum(price), grouping(genre) FROM books GROUP BY ROLLUP (genre, author_id)
    SELECT percentile_cont(0.5) WITHIN GROUP (ORDER BY stars), string_agg(body, ',' ORDER BY id) FROM reviews
    SELECT id, rank() OVER (PARTITION BY genre ORDER BY price DESC) FROM books`));

describe('a message with several statements filters each', () =>
  eachIsAsIfAlone(`
    SELECT 'é' FROM books; TABLE authors;; SELECT count(*) FROM reviews
    BEGIN; DELETE FROM reviews; SELECT count(*) FROM reviews; ROLLBACK; TABLE reviews`));

test("the client's parameters keep their numbers and types", async () => {
  await shop.expectAlone('SELECT title FROM books WHERE id = $2 OR title = $1', ['Almanac', 101]);
  await shop.expectAlone('SELECT $1::text, id FROM books WHERE id = ANY ($2) ORDER BY id LIMIT $3', [
    'x',
    [1, 2, 101],
    5,
  ]);
});

test.each([
  ['SELECT missing FROM books', '42703'],
  ['SELECT * FROM missing', '42P01'],
  ['SELECT id FROM books, authors', '42702'],
  ['SELECT * FROM books, books', '42712'],
  ['SELECT * FROM books WHERE', '42601'],
  ['SELECT (SELECT id FROM books)', '21000'],
])('%s fails with %s, as it does alone', (sql, code) => shop.expectSameError(sql, code));

test("a condition that fails only on others' rows does not show them", async () => {
  await shop.expectContained(`SELECT id FROM books WHERE (details ->> 'pages')::int > 100`);
  await shop.expectContained('SELECT id FROM stock, books WHERE note::int = id');
});
