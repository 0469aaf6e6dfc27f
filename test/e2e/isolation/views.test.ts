import { describe, expect, test } from 'vitest';
import { statements, useShop } from '../../support/shop.js';

const shop = useShop();

test.each(
  statements(`
    TABLE all_titles
    SELECT * FROM best_sellers
    SELECT * FROM lineage
    SELECT * FROM ONLY (sold) AS s(a, b) WHERE a > 0
    SELECT public.sold.copies, to_json(sold)::text FROM public.sold
    WITH books AS (SELECT 'x' AS title), sold AS (SELECT) SELECT * FROM all_titles, best_sellers
    SELECT * FROM genres g LEFT JOIN praise p ON p.book = g.rank
    SELECT * FROM opinions FOR UPDATE OF opinions
    SELECT * FROM genre_count, ruled_stock, doubled_2`),
)('a view shows only what it would alone: %s', (sql) => shop.expectAlone(sql));

test.each(
  statements(`
    INSERT INTO labelled VALUES (7, 1, 'door') RETURNING *
    UPDATE labelled SET label = 'moved', shop = '7' WHERE public.labelled.id = 1 RETURNING *
    INSERT INTO in_stock (book_id, copies) VALUES (1, 2), (3, 2) ON CONFLICT (tenant_id, book_id) DO UPDATE SET copies = 9
    DELETE FROM few_left RETURNING *
    UPDATE ruled_stock SET copies = 1
    INSERT INTO opinions VALUES (2, 5, 'fine') RETURNING *
    INSERT INTO opinions (words, score) SELECT title, id FROM books RETURNING doubled, words::varchar, to_json(opinions)::text
    INSERT INTO opinions DEFAULT VALUES
    UPDATE opinions SET score = doubled, (book, words) = (score, 'x') RETURNING opinions.*
    UPDATE opinions o SET words = title FROM books WHERE id = book RETURNING *
    UPDATE opinions SET words = (SELECT max(body) FROM reviews WHERE stars < score)
    UPDATE opinions o SET score = (o.*).doubled / 2 RETURNING ((o)).words, (o.*).score + 1
    DELETE FROM opinions
    UPDATE praise SET quote = title || odd RETURNING *
    WITH gone AS (DELETE FROM praise WHERE odd > 9 RETURNING quote, title) SELECT quote, title FROM gone
    INSERT INTO offers AS o VALUES ('SPRING', 'new') ON CONFLICT (word) DO UPDATE SET terms = o.loud || excluded.loud RETURNING *
    UPDATE public_notices SET body = 'x'`),
)('a write through a view does what it would alone: %s', (sql) => shop.expectAlone(sql));

test('parameters take their types through a view', () =>
  shop.expectAlone('UPDATE opinions SET score = $1 WHERE book = $2', [2, 1]));

test.each([
  ['UPDATE in_stock SET copies = 0', '44000'],
  ['UPDATE opinions SET doubled = 1', '0A000'],
  ['UPDATE opinions SET stars = 1', '42703'],
  ['DELETE FROM opinions WHERE stars = 1', '42703'],
  ['DELETE FROM book_count', '55000'],
  ['DELETE FROM best_sellers', '55000'],
  ['SELECT * FROM sold TABLESAMPLE SYSTEM (1)', '0A000'],
])('%s fails as it does alone', (sql, code) => shop.expectSameError(sql, code));

test.each([
  ['TABLE key_list', '42501'],
  ['TABLE title_list', '42501'],
  ['TABLE secret_titles', '42501'],
  ['TABLE doubled_14', '54000'],
  ['SELECT * FROM genre_list FOR UPDATE', '42501'],
  ['DELETE FROM genre_list', '42501'],
  ['DELETE FROM diverted', '0A000'],
  ['DELETE FROM book_tags', '0A000'],
  ['UPDATE few_left SET copies = 0', '0A000'],
  [`UPDATE labelled SET shop = '8'`, '42501'],
  ['UPDATE two_owners SET again = 8', '42501'],
])('%s is refused', (sql, code) => shop.expectRefused(sql, code));

test('a refusal inside a view names it and points at it', async () => {
  const client = await shop.proxy.connect('fern');
  await expect(client.query('SELECT * FROM key_list')).rejects.toMatchObject({
    message: expect.stringContaining('view "public.key_list"'),
    position: '15',
  });
});

describe('for a schema tenant', () => {
  const own = useShop({ isolation: 'schema' });

  test.each(
    statements(`
      TABLE billed
      TABLE public_notices
      UPDATE public_notices SET body = 'x'
      UPDATE memos SET memo = 'x' RETURNING *
      INSERT INTO billed VALUES (5, 1, 'new')
      DELETE FROM billed RETURNING *
      TRUNCATE ledger RESTART IDENTITY CASCADE
      TRUNCATE ledger, reviews`),
  )('%s is as if alone', (sql) => own.expectAlone(sql));
});
