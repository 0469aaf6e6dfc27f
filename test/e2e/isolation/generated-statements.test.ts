import fc from 'fast-check';
import { parseFirst, toSql } from 'pgsql-ast-parser';
import { describe, expect, test } from 'vitest';
import { generated, KINDS, SINCE } from '../../support/generated-statements.js';
import { useShop } from '../../support/shop.js';
import { ROLE, THROUGH } from '../../support/shop-variants.js';

/** For a longer search: TEST_SEED=2 TEST_RUNS=2000. */
const seed = Number(process.env.TEST_SEED ?? 1);
const runs = Number(process.env.TEST_RUNS ?? 50);
const timeout = runs * 2_000;

const shop = useShop();

/** Agreeing on errors or on empty results would prove little, so most statements must work and many must matter. */
async function expectAllAlone(statements: fc.Arbitrary<string>, numRuns: number, { compare } = shop) {
  const outcomes = [];
  const property = fc.asyncProperty(statements, async (sql) => {
    outcomes.push(await compare(sql));
  });
  await fc.assert(property, { seed, numRuns });

  const share = (holds) => outcomes.filter(holds).length / outcomes.length;
  expect(share(({ error }) => !error)).toBeGreaterThan(0.85);
  expect(share(({ changed, results }) => changed || results?.[0].rows.length > 0)).toBeGreaterThan(0.5);
}

/** Before Postgres 17, a MERGE that inserts cannot be checked against a role's condition on several columns. */
async function expectAloneOrUncheckable(merges: fc.Arbitrary<string>, { compare }) {
  const refusals = [];
  for (const sql of fc.sample(merges, { seed, numRuns: runs }))
    await compare(sql).catch((error) => refusals.push(error));
  for (const { message, actual } of refusals) {
    expect(message).toContain('cannot check the rows that this MERGE writes');
    expect(actual.error).toBe('0A000');
  }
  expect(refusals.length).toBeLessThan(runs);
}

/** The statement as a parser that is no kin of the proxy's prints it, if that parser can read it. It has no MERGE. */
function reprint(sql: string) {
  try {
    return toSql.statement(parseFirst(sql));
  } catch {
    return undefined;
  }
}

test.for(KINDS)('any generated %s is as if alone', { timeout }, (kind, { skip }) => {
  skip(shop.version < (SINCE[kind] ?? 0));
  return expectAllAlone(generated(kind), kind === 'select' ? runs * 3 : runs);
});

test(
  "any statement from another parser's printer is as if alone",
  () =>
    expectAllAlone(
      fc
        .oneof(...KINDS.filter((kind) => !kind.includes('merge')).map((kind) => generated(kind)))
        .map(reprint)
        .filter(Boolean),
      runs,
    ),
  timeout,
);

describe.each([
  ['tables that belong to a tenant through others', 'through', THROUGH],
  ['a role, against a database of only what it may see', 'role', ROLE],
] as const)('with %s', (_, vocabulary, variant) => {
  const varied = useShop({ variant });

  test.for(KINDS)('any generated %s is as if alone', { timeout }, (kind, { skip }) => {
    skip(varied.version < (SINCE[kind] ?? 0));
    if (kind === 'merge' && variant === ROLE && varied.version < 17)
      return expectAloneOrUncheckable(generated(kind, vocabulary), varied);
    return expectAllAlone(generated(kind, vocabulary), runs, varied);
  });
});
