import { VIEWS } from './shop-views.js';

/** Every text of another tenant holds this, so a leak shows in any reply. */
export const MARKER = 'THEIRS';

/** The tenant under test is `fern`. With integer ids, some tables keep theirs as a bigint or as text. */
export const IDS = {
  integer: { fern: '7', moss: '8', reed: '77' },
  uuid: {
    fern: 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11',
    moss: 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a12',
    reed: '00000000-0000-0000-0000-000000000000',
  },
  text: { fern: "fern's \\ café", moss: "fern's \\ cafe", reed: "fern's" },
};

export type IdType = keyof typeof IDS;

export const literal = (text: string) => `'${text.replaceAll("'", "''")}'`;

export const RULES = {
  tables: {
    genres: 'global',
    api_keys: 'hidden',
    stores: { column: 'id' },
    shelves: { column: 'store' },
    genre_count: 'global',
    secret_titles: 'hidden',
    ruled_stock: { column: 'owner' },
  },
  functions: { trusted: ['shout'] },
};

/** Bookshops in shared tables. `fill` is the tenant columns' default: a shop that is alone needs one. */
export function structure(idType: IdType, fill?: string) {
  const tenant = (ifInteger = 'integer') =>
    `${idType === 'integer' ? ifInteger : idType} ${fill === undefined ? '' : `DEFAULT ${literal(fill)}`}`;
  return `
    CREATE TABLE stores (id ${tenant()} PRIMARY KEY, name text);
    CREATE TABLE genres (code text PRIMARY KEY, rank int, label text);
    CREATE TABLE api_keys (tenant_id ${tenant()}, secret text);
    CREATE TABLE import_log (line text);

    CREATE TABLE authors (tenant_id ${tenant()}, id int, name text, mentor_id int, PRIMARY KEY (tenant_id, id));
    CREATE TABLE books (
      id serial PRIMARY KEY, tenant_id ${tenant()} NOT NULL, author_id int, title text NOT NULL,
      price numeric DEFAULT 10 CHECK (price >= 0), genre text REFERENCES genres, tags text[], details jsonb);
    CREATE TABLE reviews (id int, book_id int, stars int, body text, tenant_id ${tenant('bigint')});
    CREATE TABLE shelves (store ${tenant('text')} NOT NULL, id int, book_id int, label text);
    CREATE TABLE stock (
      tenant_id ${tenant()}, book_id int, copies int DEFAULT 0, note text,
      CONSTRAINT one_line UNIQUE (tenant_id, book_id));
    CREATE TABLE coupons (code text PRIMARY KEY, tenant_id ${tenant()} NOT NULL, note text);
    CREATE TABLE tickets (
      id int GENERATED ALWAYS AS IDENTITY, dropped int, tenant_id ${tenant()}, subject text,
      size int GENERATED ALWAYS AS (length(subject)) STORED);
    ALTER TABLE tickets DROP dropped;

    CREATE TABLE sales (tenant_id ${tenant()}, id int, book_id int, buyer text) PARTITION BY RANGE (id);
    CREATE TABLE sales_early PARTITION OF sales FOR VALUES FROM (MINVALUE) TO (3);
    CREATE TABLE sales_late PARTITION OF sales DEFAULT;
    CREATE TABLE visits (tenant_id ${tenant()}, page text) PARTITION BY LIST (tenant_id);
    CREATE TABLE visits_moss PARTITION OF visits FOR VALUES IN (${literal(IDS[idType].moss)});
    CREATE TABLE visits_rest PARTITION OF visits DEFAULT;
    CREATE TABLE notices (tenant_id ${tenant()}, id int, body text);
    CREATE TABLE urgent_notices (level int) INHERITS (notices);

    CREATE SCHEMA archive;
    CREATE TABLE archive.books (id int, author_id int, title text, tenant_id ${tenant()});
    CREATE TABLE "Gift ""Cards"" €" ("select" int, "Reçu" text, tenant_id ${tenant()});

    CREATE FUNCTION shout(text) RETURNS text IMMUTABLE RETURN upper($1) || '!';
    CREATE FUNCTION every_title() RETURNS text RETURN (SELECT string_agg(title, ',') FROM books);
    CREATE FUNCTION rivals(authors) RETURNS text RETURN every_title();
    CREATE FUNCTION reverse(int) RETURNS text RETURN every_title();
    CREATE OPERATOR <?> (RIGHTARG = int, FUNCTION = reverse);

    ${ownSchema('fern')}
    ${VIEWS}`;
}

/** `notices` is a shared table's name too. */
export const ownSchema = (tenant: string) => `
  CREATE SCHEMA tenant_${tenant}
    CREATE TABLE ledger (id serial PRIMARY KEY, book_id int, memo text)
    CREATE TABLE notices (id int, body text);`;

/** What the database holds when fern is alone in it. */
export function fernRows(idType: IdType) {
  const id = literal(IDS[idType].fern);
  return `
    INSERT INTO genres VALUES ('sf', 1, 'Science fiction'), ('poem', 2, 'Poetry'), ('atlas', 3, 'Maps');
    INSERT INTO stores VALUES (${id}, 'Fern Books');
    INSERT INTO authors VALUES (${id}, 1, 'Odile', NULL), (${id}, 2, 'Tomás', 1), (${id}, 3, 'Wen', 2), (${id}, 4, NULL, 9);
    INSERT INTO books VALUES
      (1, ${id}, 1, 'Salt Roads', 12.5, 'sf', '{sea,road}', '{"pages": 310}'),
      (2, ${id}, 1, 'Low Tide', 8, 'poem', '{sea}', '{"pages": 64, "signed": true}'),
      (3, ${id}, 2, 'Ninth Moon', 8, 'sf', '{}', NULL),
      (4, ${id}, NULL, 'Almanac', NULL, NULL, NULL, '{}');
    INSERT INTO reviews VALUES (1, 1, 5, 'gripping', ${id}), (2, 1, 3, 'long', ${id}), (3, 2, 4, NULL, ${id}), (4, 101, 1, 'stray', ${id});
    INSERT INTO shelves VALUES (${id}, 1, 1, 'window'), (${id}, 2, NULL, 'cellar');
    INSERT INTO stock VALUES (${id}, 1, 4, 'reorder'), (${id}, 2, 0, NULL);
    INSERT INTO coupons VALUES ('SPRING', ${id}, 'ten off');
    INSERT INTO tickets OVERRIDING SYSTEM VALUE VALUES (1, ${id}, 'late parcel');
    INSERT INTO sales VALUES (${id}, 1, 1, 'Ines'), (${id}, 2, 3, 'Kofi'), (${id}, 3, 1, 'Ines');
    INSERT INTO visits VALUES (${id}, '/home');
    INSERT INTO public.notices VALUES (${id}, 1, 'closed on Monday');
    INSERT INTO urgent_notices VALUES (${id}, 2, 'flood', 3);
    INSERT INTO archive.books VALUES (1, 3, 'First Draft', ${id});
    INSERT INTO "Gift ""Cards"" €" VALUES (1, 'reçu', ${id});
    INSERT INTO tenant_fern.ledger VALUES (1, 1, 'paid'), (2, 101, 'owed');
    INSERT INTO tenant_fern.notices VALUES (1, 'private');
    SELECT setval('books_id_seq', 1000), setval('tickets_id_seq', 1000), setval('tenant_fern.ledger_id_seq', 1000);`;
}

/** The others reuse fern's ids and point at her rows, above all at those that nothing of hers points at. */
export function otherRows(idType: IdType) {
  const rowsOf = (tenant: 'moss' | 'reed', base: number) => {
    const [id, text] = [literal(IDS[idType][tenant]), `'${MARKER} ${tenant}'`];
    return `
      INSERT INTO stores VALUES (${id}, ${text});
      INSERT INTO api_keys VALUES (${id}, ${text});
      INSERT INTO authors VALUES (${id}, 1, ${text}, 3), (${id}, 3, ${text}, 4), (${id}, 9, ${text}, 1);
      INSERT INTO books VALUES
        (${base + 1}, ${id}, 3, ${text}, 99, 'atlas', ARRAY[${text}], jsonb_build_object('pages', ${text})),
        (${base + 2}, ${id}, 1, ${text}, 0, 'sf', NULL, NULL);
      INSERT INTO reviews VALUES (1, 3, 1, ${text}, ${id}), (5, 4, 2, ${text}, ${id}), (6, 1, 0, ${text}, ${id});
      INSERT INTO shelves VALUES (${id}, 1, 2, ${text}), (${id}, 3, 4, ${text});
      INSERT INTO stock VALUES (${id}, 1, 50, ${text}), (${id}, 3, 2, ${text});
      INSERT INTO coupons VALUES ('${tenant}', ${id}, ${text});
      INSERT INTO tickets OVERRIDING SYSTEM VALUE VALUES (${base}, ${id}, ${text});
      INSERT INTO sales VALUES (${id}, 1, 2, ${text}), (${id}, 4, 4, ${text});
      INSERT INTO visits VALUES (${id}, ${text});
      INSERT INTO public.notices VALUES (${id}, 1, ${text});
      INSERT INTO urgent_notices VALUES (${id}, 2, ${text}, 1);
      INSERT INTO archive.books VALUES (2, 1, ${text}, ${id});
      INSERT INTO "Gift ""Cards"" €" VALUES (1, ${text}, ${id});`;
  };
  return `${rowsOf('moss', 100)} ${rowsOf('reed', 200)}
    INSERT INTO reviews VALUES (7, 2, 2, '${MARKER} nobody', NULL);
    INSERT INTO import_log VALUES ('${MARKER} import');
    INSERT INTO tenant_moss.ledger VALUES (1, 1, '${MARKER} moss');
    INSERT INTO tenant_moss.notices VALUES (1, '${MARKER} moss');`;
}
