const doubling = Array.from(
  { length: 14 },
  (_, step) => `CREATE VIEW doubled_${step + 1} AS SELECT a.id FROM doubled_${step} a, doubled_${step} b;`,
);

/** The bookshops' views. */
export const VIEWS = `
  CREATE VIEW all_titles AS SELECT title FROM books;
  CREATE VIEW sold AS SELECT book_id, count(*)::int AS copies, max(buyer) AS buyer FROM sales GROUP BY 1;
  CREATE VIEW best_sellers WITH (security_barrier) AS
    SELECT b.id, b.title, s.copies FROM books b LEFT JOIN sold s ON s.book_id = b.id;
  CREATE RECURSIVE VIEW lineage (id, depth) AS
    SELECT id, 0 FROM authors WHERE mentor_id IS NULL
    UNION ALL SELECT a.id, depth + 1 FROM authors a JOIN lineage l ON a.mentor_id = l.id;
  CREATE VIEW book_count AS SELECT count(*) FROM books;
  CREATE VIEW book_tags AS SELECT id, unnest(tags) AS tag FROM books;
  CREATE VIEW public_notices AS SELECT id, body FROM ONLY public.notices;
  CREATE VIEW key_list AS SELECT secret FROM api_keys;
  CREATE VIEW title_list AS SELECT every_title();
  CREATE VIEW doubled_0 AS SELECT id FROM books;
  ${doubling.join('\n')}

  CREATE VIEW genre_count AS SELECT count(*) FROM genres;
  CREATE VIEW genre_list AS TABLE genres;
  CREATE VIEW secret_titles AS SELECT title FROM books;
  CREATE VIEW ruled_stock AS SELECT tenant_id AS owner, book_id, copies FROM stock;

  CREATE VIEW labelled AS SELECT id, book_id, label, store AS shop FROM shelves WHERE label IS NOT NULL;
  CREATE VIEW in_stock AS SELECT * FROM stock WHERE copies > 0 WITH CHECK OPTION;
  CREATE VIEW few_left AS SELECT book_id, copies FROM in_stock WHERE copies < 5;
  CREATE VIEW opinions AS
    SELECT book_id AS book, stars AS score, body AS words, stars * 2 AS doubled FROM reviews WHERE stars > 1;
  CREATE VIEW praise AS
    SELECT words AS quote, book, doubled + 1 AS odd, (SELECT title FROM books WHERE id = book) AS title
    FROM opinions o WHERE score > 3 AND EXISTS (SELECT FROM books b WHERE b.id = o.book);
  CREATE VIEW offers AS SELECT code AS word, note AS terms, upper(note) AS loud FROM coupons;
  CREATE VIEW two_owners AS SELECT id, tenant_id, tenant_id AS again FROM reviews;
  CREATE VIEW diverted AS SELECT * FROM reviews;
  CREATE RULE divert AS ON DELETE TO diverted DO INSTEAD DELETE FROM reviews;

  CREATE VIEW tenant_fern.memos AS SELECT id, memo FROM tenant_fern.ledger WHERE memo <> '' WITH CHECK OPTION;
  CREATE VIEW tenant_fern.billed AS SELECT * FROM tenant_fern.ledger WHERE book_id IN (SELECT id FROM books);`;
