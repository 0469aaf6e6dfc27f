import pg from 'pg';
import { afterAll, beforeAll, expect } from 'vitest';
import { createDatabase } from './postgres.js';
import { PASSWORD, startTestProxy } from './proxy.js';

const SHARED = `
  CREATE EXTENSION citext;
  CREATE TYPE mood AS ENUM ('calm', 'wild');
  CREATE DOMAIN price AS numeric(8, 2) CHECK (VALUE >= 0);
  CREATE TABLE plots (id serial PRIMARY KEY, tenant_id int NOT NULL, name varchar(20) UNIQUE, mood mood DEFAULT 'calm');
  CREATE TABLE crops (id int GENERATED ALWAYS AS IDENTITY, tenant_id int, plot int REFERENCES plots, cost price CHECK (cost < 99));
  CREATE INDEX ON crops (tenant_id) WHERE plot > 0;
  CREATE VIEW wild_plots AS SELECT * FROM plots WHERE mood = 'wild';
  CREATE FUNCTION keep() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NEW; END';
  CREATE TRIGGER keep BEFORE INSERT ON crops FOR EACH ROW EXECUTE FUNCTION keep();
  CREATE SEQUENCE vault_seq;
  COMMENT ON TABLE plots IS 'Land'; COMMENT ON COLUMN plots.name IS 'As on the map';
  INSERT INTO plots (tenant_id) SELECT generate_series(1, 50); ANALYZE plots;`;

/** One of each kind of object, all with `word` in their names. */
const schemaOf = (schema, word) => `
  CREATE SCHEMA ${schema}; SET search_path = ${schema}, public;
  CREATE TYPE ${word}_state AS ENUM ('${word}');
  CREATE DOMAIN ${word}_code AS text CHECK (VALUE <> '${word}');
  CREATE TYPE ${word}_span AS RANGE (subtype = int2);
  CREATE TABLE ${word}_bills (id serial PRIMARY KEY, ${word}_note text DEFAULT '${word}', state ${word}_state);
  CREATE VIEW ${word}_view AS TABLE ${word}_bills;
  CREATE MATERIALIZED VIEW ${word}_totals AS TABLE ${word}_bills;
  CREATE FUNCTION ${word}_sum(${word}_state) RETURNS text RETURN '${word}';
  CREATE CAST (${word}_state AS varchar) WITH INOUT;
  CREATE TRIGGER ${word}_trigger BEFORE INSERT ON ${word}_bills FOR EACH ROW EXECUTE FUNCTION keep();
  CREATE POLICY ${word}_policy ON ${word}_bills USING (true);
  CREATE STATISTICS ${word}_stats ON id, state FROM ${word}_bills;
  CREATE COLLATION ${word}_order FROM "C";
  CREATE TEXT SEARCH CONFIGURATION ${word}_search (COPY = simple);
  COMMENT ON SCHEMA ${schema} IS '${word}'; COMMENT ON TABLE ${word}_bills IS '${word}';
  COMMENT ON TRIGGER ${word}_trigger ON ${word}_bills IS '${word}'; COMMENT ON TYPE ${word}_state IS '${word}';
  INSERT INTO ${word}_bills DEFAULT VALUES; ANALYZE ${word}_bills;
  RESET search_path;`;

const OTHERS = `${schemaOf('tenant_secret', 'secret')}
  CREATE SCHEMA partywall; CREATE TABLE partywall.secret_registry (id int);
  CREATE TEMP TABLE secret_scratch (secret_note text);`;

/**
 * A database with the schema tenant `oak`, the row tenant `elm`, and others' objects, all named "secret".
 * `alone` is a direct connection, on oak's path, to a database without the others.
 */
export function useCrowdedCatalog() {
  const crowded = {} as { database; lonely; proxy; oak; elm; alone; firstSecret: number; lastSecret: number };
  beforeAll(async () => {
    const own = SHARED + schemaOf('tenant_oak', 'oak');
    [crowded.database, crowded.lonely] = await Promise.all([createDatabase(own + OTHERS), createDatabase(own)]);
    const { rows } = await crowded.database.owner.query(
      `SELECT 'tenant_secret'::regnamespace::oid AS first, 'secret_scratch'::regclass::oid AS last`,
    );
    [crowded.firstSecret, crowded.lastSecret] = [rows[0].first, rows[0].last];
    crowded.proxy = await startTestProxy(crowded.database, {
      pool_size: 1,
      tables: { vault_seq: 'hidden' },
      tenants: { oak: { isolation: 'schema', id: 1 }, elm: { id: 2 }, secret: { isolation: 'schema' } },
    });
    [crowded.oak, crowded.elm] = await Promise.all(['oak', 'elm'].map((name) => crowded.proxy.connect(name)));
    crowded.alone = new pg.Client({
      connectionString: crowded.lonely.url,
      options: '-c search_path=tenant_oak,public',
    });
    await crowded.alone.connect();
  });
  afterAll(async () => {
    await Promise.all([crowded.proxy?.close(), crowded.alone?.end()]);
    await Promise.all([crowded.database?.drop(), crowded.lonely?.drop()]);
  });

  const run = (client, text, values?) => client.query({ text, values, rowMode: 'array' });
  return Object.assign(crowded, {
    rows: async (text, values?, client = crowded.oak) => (await run(client, text, values)).rows,
    proxyUrl: () => `postgres://oak:${PASSWORD}@127.0.0.1:${crowded.proxy.port}/${crowded.database.name}`,
    async expectAlone(text, values?) {
      const outline = ({ fields, rows }) => ({
        fields: fields.map(({ name, dataTypeID }) => [name, dataTypeID]),
        rows: rows.map((row) => JSON.stringify(row)).sort(),
      });
      const expected = outline(await run(crowded.alone, text, values));
      expect(expected.rows).not.toEqual([]);
      expect(outline(await run(crowded.oak, text, values))).toEqual(expected);
    },
  });
}

/** Statements set apart by a semicolon at the end of a line. */
export const script = (text) => text.split(/;\n/).map((statement) => statement.trim());
