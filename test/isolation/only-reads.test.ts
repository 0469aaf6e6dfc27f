import { expect, test } from 'vitest';
import { usePlanning } from '../support/planning.js';

const { plan } = usePlanning({
  sql: `CREATE TABLE notes (id serial, tenant_id int);
    CREATE TABLE watched (tenant_id int);
    ALTER TABLE watched ENABLE ROW LEVEL SECURITY;
    CREATE POLICY logged ON watched USING (nextval('notes_id_seq') > 0);
    CREATE FUNCTION one() RETURNS int STABLE RETURN 1;
    CREATE VIEW names AS SELECT name FROM pets;
    CREATE VIEW dice AS SELECT random(), name FROM pets;
    CREATE VIEW held AS SELECT name FROM pets FOR UPDATE;
    CREATE VIEW tickets AS SELECT nextval('notes_id_seq')`,
  tables: { tickets: { kind: 'global' } },
  trusted: ['one'],
});

test.each([
  'SELECT name FROM pets WHERE id = $1',
  'SELECT count(*), now() FROM pets JOIN breeds USING (name)',
  'WITH some_pets AS (TABLE pets) SELECT lower(name) FROM some_pets UNION VALUES (null)',
  'TABLE names',
])('%s only reads', (sql) => expect(plan(sql).onlyReads).toBe(true));

test.each([
  'DELETE FROM pets',
  'WITH gone AS (DELETE FROM pets RETURNING id) TABLE gone',
  "WITH renamed AS (UPDATE pets SET name = '') SELECT 1",
  'WITH added AS (INSERT INTO pets (id) VALUES (3)) SELECT 1',
  'SELECT * FROM pets FOR KEY SHARE',
  'SELECT (SELECT id FROM pets FOR UPDATE)',
  '(TABLE pets FOR UPDATE) LIMIT 1',
  "SELECT nextval('notes_id_seq')",
  'SELECT lastval()',
  'SELECT pg_sleep(1)',
  'SELECT pg_try_advisory_lock(1)',
  'SELECT pg_advisory_xact_lock(1)',
  "SELECT pg_notify('news', '')",
  "SELECT set_config('work_mem', '1MB', true)",
  'SELECT one()',
  'TABLE watched',
  'TABLE dice',
  'TABLE held',
  'TABLE tickets',
  'EXPLAIN ANALYZE TABLE pets',
  'COPY pets TO STDOUT',
])('%s may do more', (sql) => expect(plan(sql).onlyReads).toBe(false));
