import { expect, test } from 'vitest';
import { verified } from '../../../src/isolation/verify/verify.js';
import { usePlanning } from '../../support/planning.js';

const planning = usePlanning({
  sql: `
    CREATE TABLE visits (id int PRIMARY KEY, pet_id int REFERENCES pets, cost int);
    CREATE TABLE forms (id int UNIQUE, tenant_id int);`,
  tables: {
    visits: { kind: 'through', columns: ['pet_id'] },
    forms: { kind: 'column', column: 'tenant_id', shared: true },
  },
});

const ALL = ['select', 'insert', 'update', 'delete'];
const KEEPER = { pets: { allow: ALL, where: 'id > :least', hide: ['name'] }, forms: { allow: ALL, hide: [] } };

const withRole = (grants) => ({
  role: 'keeper',
  rules: { ...planning.scope().rules, roles: new Map([['keeper', new Map(Object.entries(grants))]]) },
});

function verdictOnceBroken(sql, before, after, changes = {}) {
  const plan = planning.plan(sql, changes);
  const segments = plan.segments.map((part) =>
    part.text ? { ...part, text: part.text.replaceAll(before, after) } : part,
  );
  expect(segments).not.toEqual(plan.segments);
  const outcome = verified({ ...plan, segments }, planning.scope(changes));
  expect(outcome.detail).not.toContain('syntax error');
  return outcome.reason;
}

test.each([
  ['TABLE visits', '"pet_id"', '"id"'],
  ['TABLE visits', 'ONLY ', ''],
  ['TABLE visits', 'EXISTS', 'NOT EXISTS'],
  ['TABLE visits', 'SELECT FROM ONLY', 'SELECT count(*) FROM ONLY'],
  ['DELETE FROM visits', 'EXISTS', 'true OR EXISTS'],
  ['INSERT INTO visits VALUES (1, 1)', 'ELSE pg_catalog', 'ELSE true OR pg_catalog'],
  ['UPDATE visits SET pet_id = 2 RETURNING id', 'THEN true', 'OR true THEN true'],
  [
    'WITH p AS (INSERT INTO pets (id) VALUES (3) RETURNING id) INSERT INTO visits VALUES (1, 3)',
    'RETURNING id',
    'RETURNING 2 id',
  ],
  ['TABLE forms', 'IS NULL', 'IS NOT NULL'],
  ['SELECT id FROM forms /**/', '/**/', 'FOR UPDATE'],
])('a broken filter is refused: %s, with %s as %s', (sql, before, after) => {
  expect(verdictOnceBroken(sql, before, after)).toBe('unverified');
});

test.each([
  ['SELECT id FROM pets', '>', '<'],
  ['SELECT id FROM pets', '"pets"."id"', '"pets"."tenant_id"'],
  ['SELECT id FROM pets', 'SELECT id', 'SELECT name'],
  ['SELECT id FROM pets', 'SELECT id', 'SELECT (SELECT pets)'],
  ['SELECT id FROM pets', 'SELECT id', 'SELECT pets.to_json'],
  ['TABLE pets', '(NULL::"public"."pets")', 'pets'],
  ['UPDATE pets SET id = length(name)', '(NULL::"public"."pets")', 'pets'],
  ['UPDATE pets SET id = 1', 'SET id', 'SET name'],
  ['INSERT INTO pets (id) VALUES (1)', '>', '<'],
  ['DELETE FROM pets', '>', '<'],
])("a rewrite that breaks a role's rule is refused: %s, with %s as %s", (sql, before, after) => {
  expect(verdictOnceBroken(sql, before, after, withRole(KEEPER))).toBe('unverified');
});

test.each([
  ['TABLE forms', 'select'],
  ['TABLE forms FOR UPDATE', 'update'],
  ['DELETE FROM forms RETURNING id', 'select'],
  ['INSERT INTO forms VALUES (1) ON CONFLICT (id) DO UPDATE SET id = 2', 'update'],
])('a plan for %s is refused to a role without %s', (sql, action) => {
  const narrower = withRole({ forms: { allow: ALL.filter((each) => each !== action), hide: [] } });
  expect(verified(planning.plan(sql, withRole(KEEPER)), planning.scope(narrower)).reason).toBe('unverified');
  planning.expectRefusal(sql, { reason: 'role' }, narrower);
});

test.each(['nickname = :me', 'true) OR (true', 'id = $1', 'id ='])('the condition %s is refused', (where) => {
  planning.expectRefusal('TABLE pets', { reason: 'role' }, withRole({ pets: { allow: ALL, where, hide: [] } }));
});
