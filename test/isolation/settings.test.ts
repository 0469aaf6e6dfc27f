import { expect, test } from 'vitest';
import { usePlanning } from '../support/planning.js';

const { expectRewrite, expectRefusal, rows, plan, rewritten } = usePlanning();
const constant = (value) => ({ kind: 'constant', value });
const set = (name, value, local = 'false') => ({
  kind: 'set',
  name: constant(name),
  value: constant(value),
  local: constant(local),
});

test.each([
  ["SET TIME ZONE 'UTC'", "SET TIME ZONE 'UTC'", [set('timezone', 'UTC')]],
  ['SET "DateStyle" TO iso, DMY', 'SET "DateStyle" TO iso, DMY', [set('datestyle', 'iso, dmy')]],
  ['SET LOCAL statement_timeout = 0', "SET LOCAL partywall.unused = ''", [set('statement_timeout', '0', 'true')]],
  [`SET search_path = a, 'B, c'`, "SET partywall.unused = ''", [set('search_path', 'a, "B, c"')]],
  ['RESET "Search_Path";', 'RESET partywall.unused', [set('search_path', null)]],
  ['RESET ROLE', 'RESET partywall.unused', []],
  ['SET SESSION AUTHORIZATION DEFAULT', "SET partywall.unused = ''", []],
  [
    'SET SESSION CHARACTERISTICS AS TRANSACTION READ WRITE',
    'SET SESSION CHARACTERISTICS AS TRANSACTION READ WRITE',
    [set('default_transaction_read_only', 'off')],
  ],
  [
    "SELECT set_config('Search_Path', 'a', 't')",
    "SELECT pg_catalog.set_config('partywall.unused', 'a', 't')",
    [set('search_path', 'a', 'true')],
  ],
  ['BEGIN READ ONLY', 'BEGIN READ ONLY', [{ kind: 'begin', hasOptions: true, readOnly: true }]],
  ['ROLLBACK TO a', 'ROLLBACK TO a', [{ kind: 'rollback-to', name: 'a' }]],
  ['END AND CHAIN', 'END AND CHAIN', [{ kind: 'commit', chain: true }]],
])('%s goes out as %s', (sql, sent, effects) => {
  expect(rewritten(sql)).toBe(sent);
  expect(plan(sql).effects).toEqual(effects);
});

test('the proxy answers for the settings that it holds', async () => {
  await expectRewrite('SHOW search_path', `SELECT '<search_path>'::pg_catalog.text AS "search_path"`, [
    ['<search_path>'],
  ]);
  expect(plan('SHOW search_path').tag).toBe('SHOW');
  const sql = `SELECT s.current_setting, t, current_setting($1), current_setting($2, $3), current_setting('block_size')
    FROM (SELECT current_setting('partywall.tenant', true)) s(current_setting), current_setting('search' || '_path') t`;
  expect(await rows(sql, ['STATEMENT_TIMEOUT', 'no.such', true])).toEqual([
    ['<partywall.tenant>', '<search_path>', '<statement_timeout>', null, '8192'],
  ]);
});

test('a held name that arrives as a parameter never reaches set_config', async () => {
  const sql = "SELECT set_config($1, '5', true), current_setting('partywall.unused', true)";
  expect(await rows(sql, ['app.x'])).not.toEqual([['5', '5']]);
  expect(await rows(sql, ['Statement_Timeout'])).toEqual([['5', '5']]);
  expect(await rows(sql, ['partywall.other'])).toEqual([['5', '5']]);
});

test.each([
  "SELECT set_config('app.x', 'a', false) FROM pets",
  "SELECT set_config('app.x', 'a', false), generate_series(1, 0)",
  "SELECT CASE WHEN false THEN set_config('app.x', 'a', false) END",
])('only Postgres can tell what %s sets', (sql) =>
  expect(plan(sql).effects).toEqual([{ kind: 'set', name: constant('app.x'), value: undefined, local: undefined }]),
);

test.each([
  ['SET ROLE owner', '42501'],
  ['SET cpu_operator_cost = 0', '42501'],
  ["SELECT set_config('Standard_Conforming_Strings', 'off', false)", '42501'],
  ["SELECT set_config('search' || '_path', 'a', false)", '0A000'],
  ["SELECT set_config('role.x'::varchar(4), 'a', false)", '0A000'],
  ["SELECT set_config('search_path', 'a', false) WHERE false", '0A000'],
  ["SET TRANSACTION SNAPSHOT '1'", '0A000'],
  ["PREPARE TRANSACTION 'a'", '0A000'],
])('%s is refused', (sql, code) => expectRefusal(sql, { code }));
