import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { planLongText } from '../../src/isolation/plan-text.js';
import { verified } from '../../src/isolation/verify/verify.js';
import { FixedAllowance, within } from '../../src/sql/allowance.js';
import { usePlanning } from '../support/planning.js';

const planning = usePlanning();
const list = (length, item) => Array.from({ length }, (_, index) => item(index)).join(', ');

/** Too little to parse any of these texts whole. */
const frugally = (work) => within(new FixedAllowance(12 * 2 ** 20, 100), work);

const number = fc.oneof(fc.integer({ min: -99, max: 99 }), fc.constantFrom('2147483648', '1.5', '-2e3', '007', '0x1F'));
const string = fc.constantFrom("'a'", "'é😀'", "'it''s, (so)'", "'now'", "'\\'", "E'\\''", "''", '$$,$$');
const parameter = fc.integer({ min: 1, max: 200 }).map((n) => `$${n}`);
const plain = fc.oneof(number, string, parameter, fc.constantFrom('NULL', 'true'));
const value = fc.oneof(
  { weight: 12, arbitrary: plain },
  plain.map((each) => `${each}::text`),
  plain.map((each) => `/* é */ coalesce(${each}, NULL) `),
  string.map((each) => `('x' LIKE ${each})::text`),
  fc.constantFrom("'pets'::regclass", "'breeds'::regclass", '(SELECT max(id) FROM pets)'),
);
const tenant = fc.oneof(parameter, fc.constantFrom('7', '8', "'7'", 'DEFAULT', '7.0', '3 + 4'));
const many = (item) => fc.array(item, { minLength: 40, maxLength: 90 }).map((items) => items.join(', '));
const rows = (...columns) => many(fc.tuple(...columns).map((values) => `(${values.join()})`));

const statement = fc.oneof(
  rows(number, value).map((given) => `INSERT INTO pets (id, name) VALUES ${given} RETURNING *`),
  rows(value, tenant).map((given) => `INSERT INTO pets VALUES ${given} ON CONFLICT (id) DO UPDATE SET name = 'é'`),
  rows(value).map((given) => `INSERT INTO pets (name) VALUES ${given} LIMIT 5`),
  rows(number, value).map((given) => `UPDATE pets SET name = b FROM (VALUES ${given}) v (a, b) WHERE a = id`),
  rows(value).map(
    (given) => `MERGE INTO pets USING (VALUES ${given}) v ON true WHEN NOT MATCHED THEN INSERT VALUES (1)`,
  ),
  fc.tuple(many(value), many(value)).map(([a, b]) => `SELECT ARRAY[${a}] FROM pets WHERE name IN (${b}) ORDER BY 1`),
  many(value).map((items) => `SELECT 'é' IN (${items}); SELECT 1 IN (${items}); TABLE pets`),
  many(value).map((items) => `SELECT 'é' IN (${items}) FROM nowhere`),
  many(value).map((items) => `SELECT 'é' IN (${items}) FROM FROM`),
  many(value).map((items) => `PREPARE p AS SELECT FROM pets WHERE name IN (${items})`),
);

/** A folded plan may list its checks in another order, and may think that it freezes time when it does not. */
const comparable = ({ checks = [], freezesTime: _, ...rest }) => ({
  ...rest,
  checks: new Set(checks.map((check) => JSON.stringify(check))),
});

test('folding changes no outcome', () =>
  fc.assert(
    fc.property(statement, (sql) => {
      const [folded, whole] = [planLongText(sql, planning.scope()), planning.outcome(sql)];
      expect(comparable(folded)).toEqual(comparable(whole));
      if (whole.freezesTime) expect(folded.freezesTime).toBe(true);
    }),
    { seed: 14, numRuns: 100, endOnFailure: true },
  ));

test.each([
  ['- -7', '- -8'],
  ['-(-7)', '-(-8)'],
  ['-/* */7', '-/* */8'],
  ['CAST(-7 AS int)', 'CAST(-8 AS int)'],
  ["'7'::float(3)", "'7'::float(99)"],
  ['$1', '$99999999999'],
])('nor where the tenant is %s, but %s in one row', (usual, odd) => {
  const sql = `INSERT INTO pets VALUES ${list(50, (n) => `(${n}, ${n === 20 ? odd : usual})`)}`;
  expect(comparable(planLongText(sql, planning.scope()))).toEqual(comparable(planning.outcome(sql)));
});

test('nor that of a broken text', () => {
  const rows = list(40, (n) => `(${n})`);
  const text = fc.constantFrom(`SELECT FROM (VALUES ${rows}) v`, `SELECT 1 IN (${rows}), ARRAY[${rows}]`);
  const slip = fc.constantFrom(',', '(', ')', ']', ';', "'", '--', '/*', ' values ', '\0');
  fc.assert(
    fc.property(text, fc.nat(400), slip, (good, fromEnd, added) => {
      const at = Math.max(0, good.length - fromEnd);
      const sql = good.slice(0, at) + added + good.slice(at);
      expect(planLongText(sql, planning.scope())).toEqual(planning.outcome(sql));
    }),
    { seed: 14, numRuns: 300, endOnFailure: true, examples: [[`SELECT FROM (VALUES ${rows}) v`, 3, ',']] },
  );
});

test.each([
  ['literals', `INSERT INTO pets (id, name) VALUES ${list(5000, (n) => `(${n - 99}, ${n % 3 ? `'n${n}'` : 'NULL'})`)}`],
  ['the tenant', `INSERT INTO pets VALUES ${list(5000, (n) => `(${n}, 7)`)} ON CONFLICT DO NOTHING RETURNING id`],
  ['parameters', `INSERT INTO pets VALUES ${list(3000, (n) => `($${2 * n + 1}, $${2 * n + 2})`)}`],
  ['an IN list', `SELECT FROM pets WHERE id IN (${list(20_000, String)})`],
  ['an array', `SELECT FROM pets WHERE name = ANY (ARRAY[${list(20_000, (n) => `'${n}'`)}])`],
  ['an arm of a union', `VALUES (0) UNION VALUES ${list(9000, (n) => `(${n})`)}`],
])('a long list of %s is never parsed whole', (_, sql) =>
  expect(frugally(() => planLongText(sql, planning.scope()))).toHaveProperty('kind', 'plan'),
);

test('comments that the parser would scan over and over are refused, but not inside a string', () => {
  const packed = '/**/'.repeat(101);
  for (const sql of [`SELECT 1 ${packed}`, `SELECT 'é' /*${packed}*/, 2`, `SELECT ${'+/**//**/'.repeat(51)}1`])
    expect(frugally(() => planning.outcome(sql))).toMatchObject({ detail: expect.stringContaining('comments') });
  for (const sql of [`SELECT '${packed}', $$${packed}$$`, `SELECT 1 ${'/**/ '.repeat(500)}`])
    expect(frugally(() => planning.outcome(sql))).toHaveProperty('kind', 'plan');
});

describe('the verifier finds one bad row among many', () => {
  const plan = (memo = (n) => `'memo ${n}'`) =>
    planLongText(`INSERT INTO pets (id, name) VALUES ${list(1500, (n) => `(${n}, ${memo(n)})`)}`, planning.scope());

  /** `change` gets the segments of row 700: its text, a comma and its hole. */
  function tampered(good, change) {
    const at = good.segments.findIndex(({ text }) => text?.includes('(700,'));
    const segments = good.segments.toSpliced(at, 3, ...change(...good.segments.slice(at, at + 3)));
    return verified({ ...good, segments }, planning.scope());
  }
  const added = (text) => ({ kind: 'added', text, origin: 0 });

  test('but not where there is none', () => expect(tampered(plan(), (...row) => row)).toHaveProperty('kind', 'plan'));

  test.each([
    ['a constant in place of its hole', (row, comma) => [row, comma, added("''::pg_catalog.int4")]],
    ['no tenant', (row) => [row]],
    ['a hole in a string', (_, comma, hole) => [added("), (700, 'a"), hole, added("'"), comma, hole]],
    ['a table with no filter', (_, ...rest) => [added('), (700, (SELECT min(name) FROM public.pets)'), ...rest]],
  ])('with %s', (_, change) => expect(tampered(plan(), change)).toHaveProperty('reason', 'unverified'));

  test('that differs only in a value that matters', () => {
    const good = plan(() => "'pg_catalog.pg_class'::regclass");
    const swap = (row, ...rest) => [added(row.text.replace('pg_catalog.pg_class', 'tenant_other.pets')), ...rest];
    expect(good).toHaveProperty('kind', 'plan');
    expect(tampered(good, swap)).toHaveProperty('reason', 'unverified');
  });
});
