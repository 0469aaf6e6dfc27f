import { expect, test } from 'vitest';
import { openProxiedDatabase } from '../support/proxied-database.js';
import { oneShot, query, sync } from '../support/wire-client.js';

// Drivers that the matrix does not run, by queries of the same build as those that they send unasked.

const TYPES = `
  CREATE TYPE stage AS ENUM ('open', 'paid');
  CREATE TYPE box_size AS (width int, height int);
  CREATE DOMAIN price AS numeric CHECK (VALUE > 0);
  CREATE TYPE price_range AS RANGE (subtype = numeric);`;

const CONVERSATIONS = {
  'Npgsql loads types, fields and labels in one batch': [
    `SELECT version();
    SELECT n.nspname, found.* FROM (
      SELECT t.oid, t.typnamespace, t.typname, t.typnotnull, c.relkind,
        CASE WHEN p.proname = 'array_recv' THEN 'a' ELSE t.typtype END AS kind,
        CASE WHEN p.proname = 'array_recv' THEN t.typelem WHEN t.typtype = 'r' THEN rngsubtype
          WHEN t.typtype = 'm' THEN (SELECT rngtypid FROM pg_range WHERE rngmultitypid = t.oid)
          WHEN t.typtype = 'd' THEN t.typbasetype END AS element
      FROM pg_type t LEFT JOIN pg_class c ON c.oid = t.typrelid LEFT JOIN pg_proc p ON p.oid = t.typreceive
      LEFT JOIN pg_range ON pg_range.rngtypid = t.oid) found
    JOIN pg_namespace n ON n.oid = typnamespace LEFT JOIN pg_type e ON e.oid = element
    WHERE kind IN ('b', 'r', 'm', 'e', 'd') OR relkind = 'c' OR (kind = 'a' AND e.typtype <> 'c') ORDER BY found.oid;
    SELECT t.oid, a.attname, a.atttypid FROM pg_type t JOIN pg_class c ON c.oid = t.typrelid
    JOIN pg_attribute a ON a.attrelid = t.typrelid WHERE relkind = 'c' AND attnum > 0 ORDER BY t.oid, attnum;
    SELECT pg_type.oid, enumlabel FROM pg_enum JOIN pg_type ON pg_type.oid = enumtypid ORDER BY oid, enumsortorder`,
    'SELECT pg_is_in_recovery(); SHOW default_transaction_read_only',
  ],
  'Npgsql resets a pooled connection': [
    'DISCARD ALL',
    `SET SESSION AUTHORIZATION DEFAULT; RESET ALL; CLOSE ALL; UNLISTEN *; SELECT pg_advisory_unlock_all();
    DISCARD SEQUENCES; DISCARD TEMP`,
  ],
  'pgx pings, checks for a primary and loads types': [
    '-- ping',
    'show transaction_read_only',
    ['select $1::text::regtype::oid', 'stage'],
    ['select typtype::text, typrelid from pg_type where oid = $1', '23'],
    [
      `WITH RECURSIVE parts(whole, part) AS (
        SELECT reltype, atttypid FROM pg_attribute JOIN pg_class ON pg_class.oid = attrelid
        WHERE attnum > 0 AND pg_catalog.pg_table_is_visible(pg_class.oid)
      ), needed(oid, depth) AS (
        SELECT pg_type.oid, 0 FROM pg_type LEFT JOIN pg_namespace ON typnamespace = pg_namespace.oid
        WHERE typname = ANY ($1::text[]) OR nspname || '.' || typname = ANY ($1::text[])
        UNION ALL SELECT part, depth + 1 FROM parts JOIN needed ON whole = needed.oid)
      SELECT typname, pg_type.oid, coalesce(rngsubtype, 0) FROM needed JOIN pg_type USING (oid)
      LEFT JOIN pg_range ON rngtypid = pg_type.oid GROUP BY typname, pg_type.oid, rngsubtype
      ORDER BY max(depth) DESC, typname`,
      '{public.box_size,price_range}',
    ],
  ],
  'Prisma sets its schema and encoding, and looks at the server': [
    `SET search_path = "public"; SET NAMES 'UTF8';`,
    [
      `SELECT EXISTS (SELECT FROM pg_namespace WHERE nspname = $1), version(),
      current_setting('server_version_num')::integer`,
      'public',
    ],
    [
      `SELECT t.typname, t.typtype, t.typelem, r.rngsubtype, n.nspname FROM pg_catalog.pg_type t
      LEFT JOIN pg_catalog.pg_range r ON r.rngtypid = t.oid JOIN pg_catalog.pg_namespace n ON n.oid = t.typnamespace
      WHERE t.oid = $1`,
      '3904',
    ],
    'BEGIN',
    'DEALLOCATE ALL',
    'COMMIT',
  ],
  'Postgrex finds each type by the names of its functions': [
    `SELECT t.oid, t.typname, t.typsend, t.typreceive, t.typoutput, t.typinput, coalesce(base.typelem, t.typelem),
      coalesce(r.rngsubtype, 0), ARRAY(SELECT atttypid FROM pg_attribute WHERE attrelid = t.typrelid ORDER BY attnum)
    FROM pg_type t LEFT JOIN pg_type base ON base.oid = t.typbasetype
    LEFT JOIN pg_range r ON r.rngtypid = t.oid OR r.rngmultitypid = t.oid OR r.rngtypid = t.typbasetype
    WHERE t.typrelid = 0 AND NOT EXISTS (SELECT FROM pg_catalog.pg_type e WHERE e.typrelid != 0 AND e.oid = t.typelem)
    ORDER BY t.oid`,
  ],
  'search extensions are tuned by their settings': [
    'SET pg_trgm.similarity_threshold = 0.5; SET hnsw.ef_search = 100; SET ivfflat.probes TO 7',
    ["SELECT set_config('pg_trgm.word_similarity_threshold', $1, false)", '0.4'],
    'BEGIN; SET LOCAL hnsw.ef_search = 200; SHOW hnsw.ef_search; COMMIT',
    'SHOW pg_trgm.similarity_threshold; SHOW pg_trgm.word_similarity_threshold; SHOW ivfflat.probes',
  ],
};

const messagesOf = (step) => (typeof step === 'string' ? [query(step)] : [oneShot(step[0], step.slice(1)), sync]);

test.each(Object.entries(CONVERSATIONS))('%s, with the replies of a direct connection', async (_, steps) => {
  const proxied = await openProxiedDatabase({
    sql: TYPES,
    logins: { baker: { tenant: 'baker' }, tailor: { tenant: 'tailor' }, app: { tenants: 'all' } },
  });
  for (const login of ['baker', 'tailor', 'app']) {
    const [client, direct] = [await proxied.connect(login), await proxied.direct()];
    for (const step of steps) {
      const expected = await direct.exchange(...messagesOf(step));
      expect(direct.lastError).toBeUndefined();
      const replies = await client.exchange(...messagesOf(step));
      expect(client.lastError?.message, `${login}: ${step}`).toBeUndefined();
      // The proxy reports its own search_path, which a direct connection does only from Postgres 18.
      const comparable = (lines) => lines.filter((line) => !line.startsWith('status search_path'));
      expect(comparable(replies), `${login}: ${step}`).toEqual(comparable(expected));
    }
  }
});
