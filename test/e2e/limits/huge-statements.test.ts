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
