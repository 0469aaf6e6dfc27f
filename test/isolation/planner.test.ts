import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { PlanCache } from '../../src/isolation/plan-cache.js';
import { PlanThread } from '../../src/isolation/plan-thread.js';
import { Planner } from '../../src/isolation/planner.js';
import { originalPosition } from '../../src/isolation/render.js';
import { usePlanning } from '../support/planning.js';

const planning = usePlanning();
const bulkInsert = (rows) =>
  `INSERT INTO pets (id) VALUES ${Array.from({ length: rows }, (_, id) => `(${id})`).join()}`;

async function start() {
  const metrics = { planCacheHit: vi.fn(), planCacheMiss: vi.fn() };
  const planner = await Planner.start(metrics);
  onTestFinished(() => planner.close());
  return { planner, metrics, scope: planning.scope() };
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

test.each([
  ['parentheses', `SELECT ${'('.repeat(12_000)}`],
  ['calls', `SELECT ${'f('.repeat(4000)}${')'.repeat(4000)}`],
  ['arrays', `SELECT ARRAY${'['.repeat(7000)}${']'.repeat(7000)}`],
  ['operators', `SELECT 1${'+1'.repeat(7000)}`],
  ['operators, in a large text', `SELECT 1${'+1'.repeat(50_000)}`],
  ['assignments', `UPDATE pets SET (${'a,'.repeat(3000)}a) = (${'1,'.repeat(3000)}1)`],
])('too many %s are refused, and planning goes on', async (_, sql) => {
  const { planner, scope } = await start();
  expect(await planner.plan(sql, scope)).toMatchObject({ code: '54000' });
  expect(await planner.plan('TABLE pets', scope)).toHaveProperty('kind', 'plan');
  expect(await planner.plan(bulkInsert(5000), scope)).toHaveProperty('kind', 'plan');
});

test('the parser outlasts any number of stack overflows', async () => {
  const { planner, scope } = await start();
  const deep = `SELECT ${'f('.repeat(4000)}${')'.repeat(4000)}`;
  const outcomes = Array.from({ length: 15 }, (_, round) => planner.plan(`${deep} -- ${round}`, scope));
  expect(await planner.plan('TABLE pets', scope)).toHaveProperty('kind', 'plan');
  for (const outcome of await Promise.all(outcomes)) expect(outcome).toMatchObject({ code: '54000' });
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
  const { planner, scope } = await start();
  const sql = bulkInsert(3000);
  const pending = planner.plan(sql, scope);
  expect(pending).toBeInstanceOf(Promise);
  expect(await pending).toEqual(planning.plan(sql));
  expect(planner.plan(sql, scope)).toBe(await pending);
  const emptied = { ...scope, catalog: { ...scope.catalog, schemas: new Map() } };
  expect(await planner.plan(sql, emptied)).toMatchObject({ code: '42P01' });
});

test('a text that kills the thread fails alone', async () => {
  const [thread, scope] = [new PlanThread({ heapMegabytes: 32, milliseconds: 60_000 }), planning.scope()];
  onTestFinished(() => thread.close());
  const [killer, next] = await Promise.all([thread.plan(bulkInsert(150_000), scope), thread.plan('TABLE pets', scope)]);
  expect(killer).toBeUndefined();
  expect(next).toHaveProperty('kind', 'plan');
});

test('a text that outstays its time is given up', async () => {
  const thread = new PlanThread({ heapMegabytes: 512, milliseconds: 1 });
  onTestFinished(() => thread.close());
  expect(await thread.plan(bulkInsert(50_000), planning.scope())).toBeUndefined();
});
