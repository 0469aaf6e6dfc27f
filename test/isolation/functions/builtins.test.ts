import { afterAll, beforeAll, expect, test } from 'vitest';
import { classifyBuiltin } from '../../../src/isolation/lists/builtins.js';
import { createDatabase, type TestDatabase } from '../../support/postgres.js';

let database: TestDatabase;
beforeAll(async () => {
  database = await createDatabase();
});
afterAll(() => database.drop());

async function builtins(condition) {
  const { rows } = await database.owner.query(
    `SELECT DISTINCT proname FROM pg_proc WHERE pronamespace = 'pg_catalog'::regnamespace AND (${condition}) ORDER BY 1`,
  );
  expect(rows).not.toEqual([]);
  return rows.map((row) => row.proname);
}

const isHarmless = (name) => classifyBuiltin(name) === 'harmless';

test('every built-in of this server has a class', async () => {
  expect((await builtins('true')).filter((name) => !classifyBuiltin(name))).toEqual([]);
});

test('every built-in operator, aggregate and window function is harmless', async () => {
  const names = await builtins(`prokind IN ('a', 'w') OR oid IN (SELECT oprcode FROM pg_operator)`);
  expect(names.filter((name) => !isHarmless(name))).toEqual([]);
});

test('what Postgres keeps from ordinary users is forbidden', async () => {
  expect((await builtins('proacl IS NOT NULL')).filter((name) => classifyBuiltin(name) !== 'forbidden')).toEqual([]);
});

test('nothing that takes or gives a relation is harmless', async () => {
  const names = await builtins(`'regclass'::regtype = ANY (proargtypes::oid[] || prorettype)`);
  expect(names.filter(isHarmless)).toEqual([]);
});

test('of the functions that Postgres marks as having side effects, only those about the own transaction are harmless', async () => {
  const names = await builtins(`proparallel = 'u' AND proname NOT LIKE 'current_schema%'`);
  expect(names.filter(isHarmless)).toEqual([
    'pg_current_xact_id',
    'pg_current_xact_id_if_assigned',
    'txid_current',
    'txid_current_if_assigned',
  ]);
});

test.each(['pg_stat_get_tomorrow', 'jsonb_tomorrow', 'LOWER', '', '__proto__'])('%j has no class', (name) => {
  expect(classifyBuiltin(name)).toBeUndefined();
});
