import { expect, test } from 'vitest';
import { FOREIGN_ROW_MARKER, TAKEN_KEY_MARKER } from '../../../src/isolation/foreign-row.js';
import { verified } from '../../../src/isolation/verify/verify.js';
import { usePlanning } from '../../support/planning.js';

const planning = usePlanning({
  sql: `
    CREATE VIEW named AS SELECT tenant_id AS owner, id, name FROM pets;
    CREATE VIEW twice AS SELECT tenant_id AS owner, id, tenant_id FROM pets;
    CREATE VIEW nosy AS SELECT tenant_id AS owner, id, (SELECT max(name) FROM pets) FROM pets;
    CREATE VIEW posing AS SELECT id AS owner, id FROM pets;`,
});

/** Verifies a rewrite written by hand, in which `@` is the tenant's id. */
function verdict(text) {
  const segments = text
    .replaceAll('==', 'OPERATOR(pg_catalog.=)')
    .split(/(@)/)
    .map((piece) => (piece === '@' ? { kind: 'hole', slot: 0, origin: 0 } : { kind: 'added', text: piece, origin: 0 }));
  const outcome = verified({ ...planning.plan('TABLE pets'), segments }, planning.scope());
  return outcome.reason ?? 'proven';
}

const READ = 'SELECT FROM (public.pets p JOIN (SELECT) j ON p.tenant_id == @)';
const UPDATE = 'UPDATE public.pets p SET tenant_id = @ WHERE p.tenant_id == @ AND (true)';
const INSERT = 'INSERT INTO public.pets AS p (id, tenant_id) VALUES (1, @), (2, COALESCE(@, $1::pg_catalog.int4))';
const UPSERT = `${INSERT} ON CONFLICT (id) DO UPDATE SET id = 3 WHERE CASE WHEN p.tenant_id == @ THEN true ELSE false END`;
const FAILING = `${INSERT} ON CONFLICT (id) DO UPDATE SET tenant_id = p.tenant_id WHERE CASE
  WHEN (CASE WHEN p.tenant_id == @ THEN 'true' ELSE '${TAKEN_KEY_MARKER}' END)::pg_catalog.bool THEN true ELSE false END`;
const FROM_QUERY =
  'UPDATE public.pets p SET (id, tenant_id) = (SELECT 1, @ FROM (SELECT) a LEFT JOIN (SELECT) b ON true) WHERE p.tenant_id == @';
const WITH = 'WITH RECURSIVE a AS (TABLE pets), pets AS (SELECT) TABLE a';
const VIEW = 'UPDATE public.named v SET id = 1 WHERE v.owner == @';
const MERGE = `MERGE INTO public.pets p USING public.breeds b ON p.tenant_id == @ AND (true)
  WHEN MATCHED THEN UPDATE SET id = 2 WHEN NOT MATCHED THEN INSERT (tenant_id, name) VALUES (@, b.*)
  WHEN NOT MATCHED BY SOURCE AND CASE WHEN p.tenant_id == @ THEN true ELSE false END THEN DELETE`;
const FAIL = `pg_catalog.current_setting('${FOREIGN_ROW_MARKER}')::pg_catalog.int4`;
const KEPT = `CASE WHEN p.tenant_id == @ THEN @ ELSE ${FAIL} END`;
const CURRENT = `UPDATE public.pets p SET tenant_id = ${KEPT} WHERE CURRENT OF c`;
const TRUNCATE = 'TRUNCATE pg_temp.scratch';

test.each([
  [READ, 'public.pets', 'public.twice'],
  [VIEW, 'v.owner', 'v.id'],
  [VIEW, 'id = 1', 'owner = 8'],
  [VIEW, 'named', 'twice'],
  [VIEW, 'named', 'nosy'],
  [VIEW, 'named', 'posing'],
  [MERGE, '(true)', 'true OR true'],
  [MERGE, 'public.breeds', 'public.pets'],
  [MERGE, 'id = 2', 'tenant_id = 2'],
  [MERGE, '(@, b.*)', '(8, b.*)'],
  [MERGE, '(tenant_id, name) VALUES (@, b.*)', '(name, tenant_id) VALUES (b.*, @)'],
  [MERGE, '(tenant_id, name) VALUES (@, b.*)', 'DEFAULT VALUES'],
  [MERGE, 'ELSE false', 'ELSE true'],
  [MERGE, 'AND CASE WHEN p.tenant_id == @ THEN true ELSE false END', ''],
  [CURRENT, KEPT, '@'],
  [CURRENT, FAIL, '@'],
  [TRUNCATE, 'pg_temp.scratch', 'public.pets'],
  [TRUNCATE, 'pg_temp.scratch', 'public.breeds'],
  [READ, ' JOIN', ' LEFT JOIN'],
  [READ, 'public.pets', 'pets'],
  [READ, 'p.tenant_id', 'p.id'],
  [READ, 'p.tenant_id', 'tenant_id'],
  [READ, 'pets p', 'pets p(tenant_id, b)'],
  [READ, '==', '='],
  [READ, '@', "'7'::pg_catalog.int4"],
  [READ, '@', '@ OR true'],
  [READ, '@', '@::int2'],
  [READ, '(SELECT)', '(TABLE public.pets)'],
  [READ, 'SELECT FROM', 'SELECT /* @ */ FROM'],
  [READ, 'SELECT FROM', 'SELECT; SELECT FROM'],
  [READ, 'SELECT FROM', 'SELECT INTO public.breeds FROM'],
  [READ, 'SELECT FROM', 'EXPLAIN SELECT FROM public.pets,'],
  [READ, 'SELECT FROM', 'SELECT FROM pg_catalog.pg_class,'],
  [WITH, ' RECURSIVE', ''],
  [WITH, 'TABLE a', 'DELETE FROM pets'],
  [UPDATE, '(true)', 'true OR true'],
  [UPDATE, 'tenant_id = @', 'tenant_id = 8'],
  [UPDATE, 'tenant_id = @', '(tenant_id, id) = (8, @)'],
  [UPDATE, 'tenant_id = @', 'tenant_id = CASE WHEN true THEN @ END'],
  [UPDATE, 'public.pets', 'public.breeds'],
  [FROM_QUERY, 'LEFT JOIN', 'JOIN'],
  [INSERT, '(1, @)', '(@, 1)'],
  [INSERT, '(1, @)', '((x).*, @)'],
  [INSERT, '(id, tenant_id) ', ''],
  [INSERT, '$1::pg_catalog.int4', '$1'],
  [INSERT, 'VALUES', 'SELECT 1, 8 UNION VALUES'],
  [UPSERT, 'ELSE false', 'ELSE true'],
  [UPSERT, 'CASE WHEN p.tenant_id == @ THEN true ELSE false END', 'p.name::int > 0 AND p.tenant_id == @'],
  [UPSERT, 'id = 3', 'tenant_id = 3'],
  [FAILING, TAKEN_KEY_MARKER, 'true'],
  [FAILING, '= p.tenant_id', '= p.id'],
  [FAILING, '= p.tenant_id', '= excluded.tenant_id'],
])('a sound rewrite is refused once it is broken: %s, with %s as %s', (sound, before, after) => {
  expect(verdict(sound)).toBe('proven');
  expect(verdict(sound.replace(before, () => after))).toBe('unverified');
});
