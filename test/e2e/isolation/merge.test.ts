import { expect, test } from 'vitest';
import { statements, useShop } from '../../support/shop.js';

const shop = useShop();

const since = (version, check) => (sql, context) => {
  context.skip(shop.version < version);
  return check(sql);
};

test.for(
  statements(`
    MERGE INTO stock s USING books b ON s.book_id = b.id
      WHEN MATCHED AND CASE WHEN copies > 0 THEN true END THEN UPDATE SET note = title, tenant_id = CASE WHEN true THEN 7 END
      WHEN MATCHED THEN DELETE WHEN NOT MATCHED THEN INSERT (book_id) VALUES (b.id)
    MERGE INTO stock USING books b JOIN authors a ON a.id = b.author_id ON book_id = b.id OR false
      WHEN NOT MATCHED THEN INSERT VALUES (7, b.id)
    MERGE INTO stock USING sold ON false WHEN NOT MATCHED AND sold.copies = 2 THEN INSERT DEFAULT VALUES
    MERGE INTO reviews r USING (SELECT * FROM reviews) s ON false WHEN NOT MATCHED THEN INSERT VALUES (s.*)
    MERGE INTO reviews r USING (VALUES (8, 9)) s ON false WHEN NOT MATCHED THEN INSERT (id, stars) VALUES (s.*)
    WITH s AS (SELECT 1 AS n) MERGE INTO books b USING s
      ON ((details->>'pages')::int = n * 64 AND id BETWEEN 1 AND 300) AND (details->>'pages')::int > 0
      WHEN MATCHED THEN UPDATE SET (price, tenant_id) = (1, 7)`),
)(
  'MERGE does what it would alone: %s',
  since(15, (sql) => shop.expectAlone(sql)),
);

test.for(
  statements(`
    MERGE INTO stock s USING (VALUES (1), (3)) v(id) ON book_id = id WHEN NOT MATCHED BY SOURCE THEN DELETE
      WHEN NOT MATCHED BY TARGET THEN INSERT (book_id) VALUES (id) RETURNING merge_action(), *
    MERGE INTO books USING (VALUES (64)) v(n) ON (details->>'pages')::int = n WHEN NOT MATCHED THEN DO NOTHING
      WHEN NOT MATCHED BY SOURCE AND (details->>'pages')::int > 1 THEN UPDATE SET price = 1
    WITH m AS (MERGE INTO reviews r USING books b ON b.id = book_id WHEN MATCHED THEN DELETE RETURNING r.id) TABLE m
    MERGE INTO labelled l USING books b ON b.id = book_id WHEN NOT MATCHED THEN INSERT VALUES (b.id) WHEN NOT MATCHED BY SOURCE THEN DELETE
    MERGE INTO opinions USING (VALUES (2, 'a'), (4, 'b')) v(id, body) ON book = id WHEN MATCHED THEN UPDATE SET words = body
      WHEN NOT MATCHED THEN INSERT VALUES (id, 3, body) WHEN NOT MATCHED BY SOURCE THEN DELETE RETURNING *`),
)(
  'the forms of Postgres 17 do too: %s',
  since(17, (sql) => shop.expectAlone(sql)),
);

test.for([
  'MERGE INTO opinions USING books ON id = book WHEN MATCHED THEN UPDATE SET score = 9 RETURNING old.*, new.doubled',
])(
  'and those of Postgres 18: %s',
  since(18, (sql) => shop.expectAlone(sql)),
);

test.for(
  statements(`
    MERGE INTO stock USING stores ON true WHEN MATCHED THEN UPDATE SET tenant_id = 8
    MERGE INTO stock USING stores ON false WHEN NOT MATCHED THEN INSERT VALUES (id + 1, 9)
    MERGE INTO stock USING (SELECT 8 AS a, 9 AS b) s ON false WHEN NOT MATCHED THEN INSERT VALUES (s.*)
    MERGE INTO genres USING stores ON true WHEN MATCHED THEN DELETE`),
)(
  '%s is refused',
  since(15, (sql) => shop.expectRefused(sql, '42501')),
);

test('an equality join can still use an index', async ({ skip }) => {
  skip(shop.version < 15);
  const client = await shop.proxy.connect('fern');
  const { rows } = await client.query(`EXPLAIN MERGE INTO books b USING (SELECT '1'::text AS id) s
    ON b.id = s.id::int AND lower(title) <> '' WHEN MATCHED THEN DELETE`);
  expect(JSON.stringify(rows)).toContain('Index Cond: (id = ');
});
