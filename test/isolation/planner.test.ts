import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { PlanCache } from '../../src/isolation/plan-cache.js';
import { Planner } from '../../src/isolation/planner.js';
import { originalPosition } from '../../src/isolation/render.js';
import { MemoryBudget } from '../../src/memory/budget.js';
import { usePlanning } from '../support/planning.js';

const planning = usePlanning();
const THREAD_LENGTH = 70_000;
const bulkInsert = (rows) =>
  `INSERT INTO pets (id) VALUES ${Array.from({ length: rows }, (_, id) => `(${id})`).join()}`;
/** No two items are alike, so none is folded. */
const slowQuery = (items) => `SELECT ARRAY[${Array.from({ length: items }, (_, id) => `1 /*${id}*/`).join()}]`;

async function start() {
  const metrics = { planCacheHit: vi.fn(), planCacheMiss: vi.fn(), planningWait: vi.fn() };
  const planner = await Planner.start(metrics);
  onTestFinished(() => planner.close());
  const [scope, budget] = [planning.scope(), new MemoryBudget(2 ** 32)];
  const plan = (
    sql,
    { tenant = 'baker', limit = 2 ** 29, signal = new AbortController().signal, within = scope } = {},
  ) => planner.plan(sql, within) ?? planner.planInTurn(sql, within, budget.account('tenant', tenant, limit), signal);
  return { planner, metrics, scope, budget, plan };
}

describe('a text', () => {
  test.each(['', ' ; ;', '-- nothing'])('%j is empty', (sql) =>
    expect(planning.plan(sql)).toMatchObject({ command: 'empty', segments: [] }),
  );

  test('of several statements is split, each with its comments', () =>
    expect(planning.outcome("SELECT '😀;'; /* b */ SELECT 2").statements).toEqual([
      { text: "SELECT '😀;'", offset: 0 },
      { text: ' /* b */ SELECT 2', offset: 12 },
    ]));

  test("with a syntax error gets Postgres's message and position", () =>
    planning.expectRefusal("SELECT '😀' FROM FROM", {
      code: '42601',
      message: 'syntax error at or near "FROM"',
      position: 17,
    }));

  test("maps a server error's position back", async () => {
    const sql = "SELECT '😀' FROM pets WHERE nope";
    const { position } = await planning.rows(sql).catch((error) => error);
    expect(originalPosition(planning.plan(sql), () => "'7'", Number(position))).toBe(28);
  });

  test.each([
    ["SELECT 'Tomorrow 10:00'::timestamp", true],
    ["SELECT now(), 'unknown'", false],
  ])('%s freezes time: %s', (sql, freezes) => expect(planning.plan(sql).freezesTime).toBe(freezes));

  test('may be a UNION of thousands of arms', () =>
    expect(planning.plan(Array(2000).fill('TABLE pets').join(' UNION ')).tables).toEqual(['public.pets']));
});

test('what is too deep or too large is refused with its cause, and planning goes on', async () => {
  const { plan } = await start();
  for (const [sql, cause] of [
    [`SELECT ${'('.repeat(12_000)}`, 'nesting'],
    [`SELECT ${'f('.repeat(9000)}${')'.repeat(9000)}`, 'nesting'],
    [`SELECT 1${'+1'.repeat(50_000)}`, 'nesting'],
    [`SELECT ${'NOT '.repeat(9000)}true`, 'nesting'],
    [`SELECT 1${' BETWEEN 1 AND 2 IS TRUE'.repeat(9000)}`, 'nesting'],
    [`SELECT 1, 2${' UNION SELECT 1, 2'.repeat(9000)}`, 'nesting'],
    [`SELECT 1${',1'.repeat(500_000)}`, '1,000,000 tokens'],
    [`UPDATE pets SET (${'a,'.repeat(3000)}a) = (${'1,'.repeat(3000)}1)`, 'list of columns'],
    [`SELECT ${'(SELECT '.repeat(5000)}1${')'.repeat(5000)}`, 'grammar'],
  ]) {
    const { code, detail = '' } = await plan(sql);
    expect([code, detail], sql.slice(0, 30)).toEqual(['54000', expect.stringContaining(cause)]);
  }
  expect(await plan('TABLE pets')).toHaveProperty('kind', 'plan');
  expect(await plan(bulkInsert(5000))).toHaveProperty('kind', 'plan');
});

test('what is deep, or only long, is planned', async () => {
  const { plan } = await start();
  for (const sql of [
    `SELECT 1${'+1'.repeat(7900)}`,
    `SELECT ${'abs('.repeat(3000)}1${')'.repeat(3000)}`,
    `SELECT FROM pets WHERE true${' OR id BETWEEN 1 AND 2'.repeat(9000)}`,
  ])
    expect(await plan(sql), sql.slice(0, 30)).toHaveProperty('kind', 'plan');
});

test('a text that turns out slow leaves the main thread', async () => {
  const { planner, scope, plan } = await start();
  const sql = `SELECT ${Array(1000).fill('name')} FROM pets`;
  let now = 0;
  const clock = vi.spyOn(performance, 'now').mockImplementation(() => (now += 1));
  const inline = planner.plan(sql, scope);
  clock.mockRestore();
  expect(inline).toBeUndefined();
  expect(await plan(sql)).toEqual(planning.plan(sql));
});

test('a plan is shared within a scope, and only there', async () => {
  const { planner, metrics, scope } = await start();
  expect(planner.plan('TABLE pets', scope)).toBe(planner.plan('TABLE pets', scope));
  expect(planner.plan('TABLE pets', { ...scope, tenancy: { kind: 'shared', hasId: false } })).toHaveProperty(
    'kind',
    'refusal',
  );
  expect([metrics.planCacheHit.mock.calls.length, metrics.planCacheMiss.mock.calls.length]).toEqual([1, 2]);
});

test('a full cache drops what was used longest ago', () => {
  const [cache, scope, plan] = [new PlanCache(200_000), planning.scope(), planning.plan('SELECT')];
  for (let number = 0; number < 1000; number += 1) {
    cache.set(`SELECT ${number}`, scope, plan);
    cache.get('SELECT 0', scope);
  }
  expect([0, 1, 999].map((number) => cache.get(`SELECT ${number}`, scope))).toEqual([plan, undefined, plan]);
});

test('a large text is planned on a thread, with the catalog of its own scope', async () => {
  const { planner, scope, plan } = await start();
  const sql = bulkInsert(1000).padEnd(THREAD_LENGTH);
  expect(planner.plan(sql, scope)).toBeUndefined();
  const planned = await plan(sql);
  expect(planned).toEqual(planning.plan(sql));
  expect(planner.plan(sql, scope)).toBe(planned);
  const emptied = { ...scope, catalog: { ...scope.catalog, schemas: new Map() } };
  expect(await plan(sql, { within: emptied })).toMatchObject({ code: '42P01' });
});

test('planning is charged to its tenant, and stops at the limit', async () => {
  const { plan, budget } = await start();
  await expect(plan(slowQuery(50_000), { limit: 2 ** 24 })).rejects.toMatchObject({ code: '53200' });
  expect(await plan(bulkInsert(1000).padEnd(THREAD_LENGTH), { limit: 2 ** 24 })).toHaveProperty('kind', 'plan');
  await vi.waitFor(() => expect(budget.used).toBe(0));
});

test('tenants take turns at bulk texts, and a shorter text passes them all', async () => {
  const { planner, plan } = await start();
  const bulk = `SELECT /*${' '.repeat(2 ** 20)}*/`;
  const finished = [];
  const all = ['baker', 'baker', 'baker', 'florist'].map((tenant) =>
    plan(bulk, { tenant }).then(() => finished.push(tenant)),
  );
  expect(planner.counts).toEqual({ waiting: 3, active: 1 });
  all.push(plan(bulkInsert(1000).padEnd(THREAD_LENGTH), { tenant: 'grocer' }));
  expect(planner.counts).toEqual({ waiting: 3, active: 2 });
  await Promise.all(all);
  expect(finished).toEqual(['baker', 'florist', 'baker', 'baker']);
});

test('a signal ends the work or the wait, and gives its memory back', async () => {
  const { planner, plan, budget } = await start();
  const stop = new AbortController();
  const plans = [1, 2].map(() => plan(slowQuery(50_000), { signal: stop.signal }).catch((reason) => reason));
  stop.abort('enough');
  expect(await Promise.all(plans)).toEqual(['enough', 'enough']);
  await vi.waitFor(() => expect([planner.counts, budget.used]).toEqual([{ waiting: 0, active: 0 }, 0]), 10_000);
  expect(await plan(bulkInsert(1000).padEnd(THREAD_LENGTH))).toHaveProperty('kind', 'plan');
});
