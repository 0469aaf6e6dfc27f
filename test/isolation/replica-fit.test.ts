import { expect, onTestFinished, test, vi } from 'vitest';
import { pack, unpack } from '../../src/isolation/packed-outcome.js';
import { Planner } from '../../src/isolation/planner.js';
import { usePlanning } from '../support/planning.js';

const { plan, scope } = usePlanning({
  sql: `CREATE TABLE notes (id serial PRIMARY KEY, tenant_id int, body jsonb, at timestamptz);
    CREATE TABLE tags (note int REFERENCES notes);
    CREATE UNLOGGED TABLE carts (id int PRIMARY KEY, tenant_id int, note int REFERENCES notes ON DELETE CASCADE);
    CREATE UNLOGGED TABLE lines (cart int REFERENCES carts);
    CREATE TABLE events (tenant_id int, day int) PARTITION BY LIST (day);
    CREATE TABLE old_events PARTITION OF events FOR VALUES IN (1);
    CREATE TABLE new_events PARTITION OF events FOR VALUES IN (2) PARTITION BY LIST (tenant_id);
    CREATE UNLOGGED TABLE newest_events PARTITION OF new_events DEFAULT;
    CREATE TABLE animals (id int PRIMARY KEY, tenant_id int);
    CREATE UNLOGGED TABLE strays () INHERITS (animals);
    CREATE TABLE collars (animal int REFERENCES animals);
    CREATE TABLE watched (tenant_id int);
    ALTER TABLE watched ENABLE ROW LEVEL SECURITY;
    CREATE POLICY dice ON watched USING (random() > 0);
    CREATE FUNCTION one() RETURNS int STABLE RETURN 1;
    CREATE FUNCTION near(int, int) RETURNS bool STABLE RETURN true;
    CREATE OPERATOR ~~~ (function = near, leftarg = int, rightarg = int);
    CREATE TYPE mood AS ENUM ('glad');
    CREATE FUNCTION rank_of(mood) RETURNS int STABLE RETURN 1;
    CREATE CAST (mood AS int) WITH FUNCTION rank_of;
    CREATE DOMAIN small AS int CHECK (VALUE < one());
    CREATE VIEW names AS SELECT name FROM pets;
    CREATE VIEW dice AS SELECT random(), name FROM pets;
    CREATE VIEW cart_ids AS SELECT id FROM carts;
    CREATE VIEW whereabouts AS SELECT pg_is_in_recovery();
    CREATE VIEW opaque AS SELECT 1 AS one;
    CREATE MATERIALIZED VIEW totals AS SELECT tenant_id FROM carts`,
  asSuperuser: `CREATE FOREIGN DATA WRAPPER wrapper; CREATE SERVER far FOREIGN DATA WRAPPER wrapper;
    CREATE FOREIGN TABLE remote (tenant_id int) SERVER far;
    CREATE TABLE archive (tenant_id int) PARTITION BY LIST (tenant_id);
    CREATE FOREIGN TABLE cold PARTITION OF archive DEFAULT SERVER far`,
  tables: {
    opaque: { kind: 'global' },
    tags: { kind: 'through', columns: ['note'] },
    lines: { kind: 'through', columns: ['cart'] },
    collars: { kind: 'through', columns: ['animal'] },
  },
  trusted: ['one', 'near', 'rank_of'],
});

test.each([
  'SELECT 1',
  'SELECT "pets"."id", "pets"."name" FROM "public"."pets" WHERE "id" = ANY ($1) ORDER BY 1 LIMIT $2 OFFSET $3',
  'SELECT count(*), now(), current_date, current_schema() FROM pets LEFT JOIN breeds USING (name)',
  "SELECT json_agg(n), age(at), date_trunc('day', at) FROM notes n WHERE body ->> 'a' ILIKE $1 GROUP BY at",
  'WITH some_pets AS (TABLE pets) SELECT lower(name) FROM some_pets UNION VALUES (null)',
  'SELECT xmin, row_number() OVER () FROM pets WHERE EXISTS (TABLE tags)',
  "SELECT current_setting('app.user', true), current_setting('search_path'), current_setting('TimeZone')",
  'TABLE names',
  'TABLE totals',
  'TABLE old_events',
])('%s fits a replica', (sql) => expect(plan(sql).fitsReplica).toBe(true));

test.each([
  'DELETE FROM pets',
  'WITH gone AS (DELETE FROM pets RETURNING id) TABLE gone',
  'SELECT * INTO TEMP kept FROM pets',
  'SELECT (SELECT id FROM pets FOR KEY SHARE)',
  'SELECT pg_advisory_xact_lock(1)',
  "SELECT nextval('notes_id_seq')",
  'SELECT lastval()',
  'SELECT random()',
  'SELECT one()',
  'SELECT 1 ~~~ 2',
  "SELECT 'glad'::mood::int",
  'SELECT 0::small',
  'SELECT txid_current()',
  'SELECT pg_current_snapshot()',
  'SELECT age(xmin) FROM pets',
  'SELECT cmin FROM pets',
  'SELECT pg_backend_pid()',
  'SELECT inet_server_port()',
  'SELECT version()',
  "SELECT pg_notify('news', '')",
  "SELECT set_config('work_mem', '1MB', true)",
  "SELECT current_setting('transaction_read_only')",
  'SELECT current_setting($1)',
  'SHOW transaction_read_only',
  "SELECT pg_relation_size('breeds')",
  'SELECT count(*) FROM pg_stat_activity',
  'SELECT count(*) FROM pg_locks',
  'EXPLAIN TABLE pets',
  ...'carts lines events animals collars watched dice cart_ids whereabouts opaque remote archive'
    .split(' ')
    .map((name) => `TABLE ${name}`),
])('%s stays on the primary', (sql) => expect(plan(sql).fitsReplica).toBe(false));

test.each([
  ['id > 0', true],
  ['random() > 0.5', false],
  ['one() = 1', false],
  ['id IN (SELECT id FROM carts)', false],
])("with the role's condition %s, a read fits: %s", (where, fits) => {
  const roles = new Map([['keeper', new Map([['pets', { allow: ['select'], where, hide: [] }]])]]);
  expect(plan('TABLE pets', { role: 'keeper', rules: { ...scope().rules, roles } }).fitsReplica).toBe(fits);
});

test('the verdict survives the shape cache and the way between threads', async () => {
  const planner = await Planner.start({ planCacheHit: vi.fn(), planCacheMiss: vi.fn() });
  onTestFinished(() => planner.close());
  const shared = scope();
  const fits = (name, id) =>
    unpack(pack(planner.plan(`SELECT current_setting('${name}') FROM pets WHERE id = ${id}`, shared))).fitsReplica;
  for (let id = 0; id < 5; id += 1) expect(fits('app.user', id)).toBe(true);
  for (let id = 0; id < 5; id += 1) expect(fits('in_hot_standby', id)).toBe(false);
});
