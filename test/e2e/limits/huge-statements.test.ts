import { setTimeout } from 'node:timers/promises';
import { expect, onTestFinished, test, vi } from 'vitest';
import { PlanThread } from '../../../src/isolation/plan-thread.js';
import { openProxiedDatabase } from '../../support/proxied-database.js';

test("while one tenant's huge statement is being planned, another's small ones are answered", async () => {
  const proxied = await openProxiedDatabase({ pool_size: 2 });
  const [baker, florist] = [await proxied.connect('baker'), await proxied.connect('florist')];
  await florist.ask('TABLE goods');
  const planning = vi.spyOn(PlanThread.prototype, 'plan');
  onTestFinished(() => planning.mockRestore());

  const huge = baker.ask(`SELECT name FROM goods WHERE id IN (${Array.from({ length: 60_000 }, (_, id) => id)})`);
  await vi.waitFor(() => expect(planning).toHaveBeenCalled(), { interval: 1, timeout: 20_000 });
  const finished = [];
  planning.mock.results[0].value.then(() => finished.push('the huge plan'));
  for (const number of [1, 2, 3]) finished.push(await florist.ask(`SELECT ${number} FROM goods`));

  expect(await huge).toBe('bread');
  expect(finished).toEqual(['1', '2', '3', 'the huge plan']);
});

test('a statement past the depth limit gets 54000, and the connection goes on', async () => {
  const baker = await (await openProxiedDatabase()).connect('baker');
  const nested = (open: string, depth: number) => `SELECT ${open.repeat(depth)}1${')'.repeat(depth)}`;
  const tooDeep = [
    nested('(', 50_000),
    nested('abs(', 9_000),
    nested('(SELECT ', 9_000),
    `SELECT 1${'+1'.repeat(9_000)}`,
  ];
  for (const sql of tooDeep) {
    expect(await baker.ask(sql), sql.slice(0, 20)).toBe('ERROR 54000');
    expect(await baker.ask('SELECT name FROM goods')).toBe('bread');
  }
});

test('1,000 nested conditions work', async () => {
  const baker = await (await openProxiedDatabase()).connect('baker');
  for (const condition of [
    `${'(id > 0 AND (id < 0 OR '.repeat(500)}true${'))'.repeat(500)}`,
    `${'('.repeat(1000)}id > 0${' AND true)'.repeat(1000)}`,
    `${'NOT ('.repeat(1000)}true${')'.repeat(1000)}`,
    `${'CASE WHEN id < 0 THEN false ELSE '.repeat(1000)}true${' END'.repeat(1000)}`,
    `id${' + 1'.repeat(1000)} > 0`,
  ])
    expect(await baker.ask(`SELECT name FROM goods WHERE ${condition}`), condition.slice(0, 30)).toBe('bread');
});

/** Holds every text on its thread, at its first call for memory, until the thread is ended. */
function stallPlanning() {
  const { plan } = PlanThread.prototype;
  const ended = vi.fn();
  const started = vi.spyOn(PlanThread.prototype, 'plan').mockImplementation(function (sql, scope) {
    return plan.call(this, sql, scope, () => false).finally(ended);
  });
  onTestFinished(() => started.mockRestore());
  const until = (spy, times) => vi.waitFor(() => expect(spy).toHaveBeenCalledTimes(times), 20_000);
  return { started: (times) => until(started, times), ended: (times) => until(ended, times) };
}

const LONG = `SELECT name FROM goods /*${' '.repeat(100_000)}*/`;

test('planning ends at the timeout, at a cancel, and when its client leaves', async () => {
  const proxied = await openProxiedDatabase();
  const baker = await proxied.connect('baker');
  const planning = stallPlanning();

  await baker.ask("SET statement_timeout = '100ms'");
  expect(await baker.ask(LONG)).toBe('ERROR 57014');
  await planning.ended(1);
  await baker.ask('RESET statement_timeout');

  const cancelled = baker.ask(LONG);
  await planning.started(2);
  await baker.cancel();
  expect(await cancelled).toBe('ERROR 57014');
  await planning.ended(2);
  expect(await baker.ask('SELECT name FROM goods')).toBe('bread');

  baker.ask(LONG.padEnd(1_000_000)).catch(() => {});
  await planning.started(3);
  baker.socket.destroy();
  await planning.ended(3);
});

test('the time that planning took is taken off the timeout', async () => {
  const baker = await (await openProxiedDatabase()).connect('baker');
  await baker.ask(LONG);
  const { plan } = PlanThread.prototype;
  const slowed = vi.spyOn(PlanThread.prototype, 'plan').mockImplementation(async function (...given) {
    await setTimeout(700);
    return plan.apply(this, given);
  });
  onTestFinished(() => slowed.mockRestore());
  await baker.ask("SET statement_timeout = '1500ms'");
  expect(await baker.ask(LONG.replace('name', 'pg_sleep(1.3)'))).toBe('ERROR 57014');
});
