import { expect, test } from 'vitest';
import { verified } from '../../../src/isolation/verify/verify.js';
import { usePlanning } from '../../support/planning.js';

const planning = usePlanning();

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
const FROM_QUERY =
  'UPDATE public.pets p SET (id, tenant_id) = (SELECT 1, @ FROM (SELECT) a LEFT JOIN (SELECT) b ON true) WHERE p.tenant_id == @';
const WITH = 'WITH RECURSIVE a AS (TABLE pets), pets AS (SELECT) TABLE a';

test.each([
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
  [READ, 'SELECT FROM', 'EXPLAIN SELECT FROM'],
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
])('a sound rewrite is refused once it is broken: %s, with %s as %s', (sound, before, after) => {
  expect(verdict(sound)).toBe('proven');
  expect(verdict(sound.replace(before, () => after))).toBe('unverified');
});
