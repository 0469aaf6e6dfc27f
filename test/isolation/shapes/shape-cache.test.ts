import fc from 'fast-check';
import { expect, onTestFinished, test, vi } from 'vitest';
import { planText } from '../../../src/isolation/plan-text.js';
import { Planner } from '../../../src/isolation/planner.js';
import { shapeOf } from '../../../src/isolation/shapes/shape.js';
import { ShapeCache } from '../../../src/isolation/shapes/shape-cache.js';
import { unreadLiterals } from '../../../src/isolation/shapes/unread-literals.js';
import { usePlanning } from '../../support/planning.js';

const planning = usePlanning({
  sql: 'CREATE TABLE visits (id serial, tenant_id int); CREATE VIEW named AS SELECT id, tenant_id, name AS label FROM pets;',
});

async function start() {
  const metrics = { planCacheHit: vi.fn(), planCacheMiss: vi.fn() };
  const [planner, scope] = [await Planner.start(metrics), planning.scope()];
  onTestFinished(() => planner.close());
  return {
    planner,
    scope,
    plan: (sql) => planner.plan(sql, scope),
    misses: () => metrics.planCacheMiss.mock.calls.length,
  };
}

/** `#` stands for a number and `?` for a string. */
const ORDINARY = [
  'SELECT name FROM pets WHERE id = #',
  "/* é */ SELECT ?, # FROM pets p JOIN visits v ON v.id = # WHERE p.tenant_id = # AND name LIKE ? LIMIT #; -- '",
  "SELECT ? FROM pets WHERE id IN (#, #) /*partywall_tenant='acme'*/",
  'INSERT INTO pets (id, name) VALUES (#, ?), (#, ?) RETURNING #',
  'INSERT INTO pets VALUES (#, 7, ?) ON CONFLICT (id) DO UPDATE SET name = ?',
  'UPDATE pets SET name=? WHERE id=#',
  'DELETE FROM pets WHERE id = # OR name = ?',
  'SELECT label FROM named WHERE id = #',
];
const DELICATE = [
  'INSERT INTO pets VALUES (#, #, ?)',
  'UPDATE pets SET tenant_id = ?, id = -#',
  'UPDATE pets SET tenant_id = # + # WHERE name = ?',
  'UPDATE pets SET (id, name) = (#, ?)',
  'UPDATE named SET label = ? WHERE id = #',
  'SELECT ?::regclass, #',
  'SELECT nextval(?), #',
  'SELECT current_setting(?), #',
  'SELECT set_config(?, ?, true)',
  'SELECT id, name, #::float(#) FROM pets GROUP BY # ORDER BY #',
  'SELECT relname FROM pg_class WHERE relname = ? AND oid > #',
  "SELECT timestamp ?, 'now', ? FROM pets",
  'MERGE INTO pets USING breeds b ON id = # WHEN NOT MATCHED THEN INSERT (id, name) VALUES (#, ?)',
  'PREPARE p AS SELECT # FROM pets',
  'SELECT #; SELECT ?',
];
const WORDS = ['', '7', '8', 'pets', 'pg_class', 'visits_id_seq', 'search_path', 'TimeZone', 'tenant_x.t', '_PW_row'];
const numbers = fc.oneof(
  { weight: 12, arbitrary: fc.oneof(fc.nat(9), fc.nat()) },
  { weight: 1, arbitrary: fc.constantFrom('2147483648', '1.50', '9'.repeat(20)) },
);
const strings = fc
  .oneof(fc.constantFrom(...WORDS, 'Now', 'today 1', '😀'), fc.string({ unit: fc.constantFrom(..."aé語' \n-/*$;") }))
  .map((text) => `'${text.replaceAll("'", "''")}'`);
const textsOf = (form) =>
  fc
    .tuple(...form.split(/([#?])/).map((part) => (part === '#' ? numbers : part === '?' ? strings : fc.constant(part))))
    .map((parts) => parts.join(''));

test.each([...ORDINARY, ...DELICATE])('whatever its literals, %s is planned as if afresh', async (form) => {
  const { plan, scope } = await start();
  for (const sql of fc.sample(textsOf(form), { seed: 8, numRuns: 60 }))
    expect(plan(sql), sql).toStrictEqual(planText(sql, scope));
});

test.each(ORDINARY)('%s is parsed for its first two texts only', async (form) => {
  const { plan, misses } = await start();
  for (let value = 5; value < 15; value += 1) plan(form.replaceAll('#', `${value}`).replaceAll('?', `'v${value}'`));
  expect(misses()).toBe(2);
});

test.each([
  ["SELECT nextval('visits_id_seq'), 'free', -1, 2::float(3)", ["'free'", '2']],
  ["INSERT INTO pets VALUES (1, '7', 'Rex')", ['1', "'Rex'"]],
  ["SELECT 'pg_class'::regclass, 1", ['1']],
  ["COPY (SELECT current_setting('search_path'), 1) TO STDOUT", ['1']],
])('in %s only %j go unread', (sql, texts) => {
  const unread = unreadLiterals(sql, shapeOf(sql).literals, planning.scope());
  expect([...unread].map(({ text }) => text)).toEqual(texts);
});

test('each value of a checked literal has a template of its own', async () => {
  const { plan, misses } = await start();
  for (let id = 0; id < 20; id += 1) {
    const tenant = `${7 + (id % 2)}`;
    expect(plan(`INSERT INTO pets VALUES (${id}, ${tenant})`).checks[0].operand.value).toBe(tenant);
  }
  expect(misses()).toBe(4);
});

test('a shape serves only its own scope, and a text that keeps coming gets one plan', async () => {
  const { plan, planner, scope } = await start();
  const [, , once, twice, thrice] = [1, 2, 3, 3, 3].map((id) => plan(`SELECT FROM pets WHERE id = ${id}`));
  expect(twice).not.toBe(once);
  expect(thrice).toBe(twice);
  expect(
    planner.plan('SELECT FROM pets WHERE id = 4', { ...scope, tenancy: { kind: 'shared', hasId: false } }).kind,
  ).toBe('refusal');
});

test('a full cache forgets its oldest shapes', () => {
  const [cache, scope] = [new ShapeCache(100_000), planning.scope()];
  const texts = Array.from({ length: 100 }, (_, index) => `SELECT 1 AS c${index}`);
  for (const sql of texts.flatMap((text) => [text, text])) cache.learn(sql, shapeOf(sql), scope, planText(sql, scope));
  expect([texts[0], texts[99]].map((sql) => cache.get(shapeOf(sql), scope)?.kind)).toEqual([undefined, 'plan']);
});
