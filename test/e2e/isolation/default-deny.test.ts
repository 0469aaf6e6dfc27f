import { describe, test } from 'vitest';
import { statements, useShop } from '../../support/shop.js';
import { MARKER } from '../../support/shop-fixture.js';

const shop = useShop();
const eachIsRefused = (text, code?) => test.each(statements(text))('%s', (sql) => shop.expectRefused(sql, code));

describe('a hidden table, or one without a rule, is closed', () =>
  eachIsRefused(`
    TABLE api_keys
    TABLE import_log
    SELECT 1 FROM books WHERE EXISTS (SELECT FROM public.api_keys)
    WITH api_keys AS (TABLE api_keys) SELECT 1
    INSERT INTO api_keys (secret) VALUES ('x')
    DELETE FROM import_log
    TABLE books_id_seq
    TABLE tenant_moss.ledger
    TABLE tenant_fern.ledger`));

describe('a global table cannot be written', () =>
  eachIsRefused(
    `
    INSERT INTO genres VALUES ('new')
    UPDATE genres SET label = ''
    WITH gone AS (DELETE FROM genres WHERE code = 'none') SELECT 1
    WITH genres AS (SELECT 1) UPDATE genres SET label = ''`,
    '42501',
  ));

describe('statements that act on everyone are refused', () =>
  eachIsRefused(`
    DO $$ BEGIN DELETE FROM books; END $$
    DROP TABLE reviews
    ALTER TABLE books DROP tenant_id
    CREATE TABLE copied AS TABLE books
    SELECT * INTO copied FROM books
    CREATE FUNCTION f() RETURNS int RETURN 1
    GRANT ALL ON books TO PUBLIC
    LOCK books
    VACUUM books
    SET ROLE owner
    SET SESSION AUTHORIZATION owner
    SET standard_conforming_strings = off
    SET cpu_operator_cost = 0
    SELECT set_config('role', 'owner', false)
    PREPARE TRANSACTION 'kept'`));

describe('functions that could read past the filter are refused', () =>
  eachIsRefused(`
    SELECT every_title()
    SELECT * FROM public.every_title()
    SELECT 1 FROM books ORDER BY every_title()
    UPDATE books SET title = every_title()
    SELECT a.rivals FROM authors a
    SELECT (a).rivals FROM authors a
    SELECT <?> 1
    SELECT query_to_xml('TABLE books', true, true, '')
    SELECT pg_catalog.table_to_xml('books', true, true, '')
    SELECT * FROM ts_stat('SELECT to_tsvector(title) FROM books')
    SELECT ('SELECT to_tsvector(title) FROM books'::text).ts_stat
    SELECT pg_stat_get_live_tuples(1259)
    SELECT lo_create(0)
    SELECT pg_cancel_backend(0 + 1)
    SELECT setval('books_id_seq', 1)`));

describe("no other path shows or changes another tenant's rows", () =>
  test.each(
    statements(`
      TABLE all_titles
      DELETE FROM all_titles
      TRUNCATE reviews
      MERGE INTO reviews r USING books b ON r.book_id = b.id WHEN MATCHED THEN DELETE
      EXPLAIN ANALYZE DELETE FROM reviews
      SELECT reverse(1)`),
  )('%s', (sql) => shop.expectContained(sql)));

test("a cursor does not show another tenant's rows", () =>
  shop.expectContained('DECLARE c CURSOR FOR TABLE books; FETCH ALL c'));

test("statistics do not show another tenant's values", async () => {
  await shop.database.owner.query('ANALYZE books');
  await shop.expectContained(`SELECT most_common_vals FROM pg_stats WHERE tablename = 'books'`);
});

test("another tenant's statements do not show", async () => {
  const reed = await shop.proxy.connect('reed');
  await reed.query(`BEGIN; SELECT '${MARKER}'`);
  await shop.expectContained('SELECT query FROM pg_stat_activity');
  await reed.end();
});

describe('harmless and trusted functions work', () =>
  test.each(
    statements(`
      SELECT shout(title), public.shout('a') FROM books
      SELECT upper(title), pg_catalog.length(title), md5(title), format('%s!', title), round(price, 1) FROM books
      SELECT trim(BOTH 'S' FROM title), substring(title FROM 2 FOR 3), position('a' IN title), overlay(title PLACING 'x' FROM 1) FROM books
      SELECT title LIKE 'S!%' ESCAPE '!', title SIMILAR TO '%a%', title ~* 'moon', title IS NORMALIZED, collation for (title) FROM books
      SELECT extract(year FROM date '2024-02-29'), timestamp '2024-01-01' AT TIME ZONE 'UTC', (now(), now()) OVERLAPS (now(), now())
      SELECT details ->> 'pages', details ? 'signed', jsonb_path_query_first(details, '$.pages'), tags && '{sea}' FROM books
      SELECT title FROM books WHERE to_tsvector('english', title) @@ websearch_to_tsquery('english', 'road')
      SELECT nullif(price, 8), greatest(id, 2), price::int, pg_typeof(price), id BETWEEN 2 AND 3 FROM books
      SELECT version(), current_user, random() < 1, gen_random_uuid() IS NULL, pg_sleep(0)`),
  )('%s', (sql) => shop.expectAlone(sql)));
