import { expect, test } from 'vitest';
import { Pace } from '../../src/session/convoy/pace.js';

function after(runs, ms, pace = new Pace()) {
  for (let run = 0; run < runs; run += 1) pace.ran(ms);
  return pace;
}

test('a statement is quick after eight short runs, and never after long ones', () => {
  expect([after(7, 0.1), after(8, 0.1), after(100, 3)].map(({ isQuick }) => isQuick)).toEqual([false, true, false]);
});

test('one long run ends it for a while', () => {
  const pace = after(1, 100, after(50, 0.1));
  expect([pace.isQuick, after(50, 0.1, pace).isQuick]).toEqual([false, true]);
});

test.each([
  ['failed', 8],
  ['heldUp', 2000],
])('once it has %s, it owes %i runs', (mishap, runs) => {
  const pace = after(50, 0.1);
  pace[mishap]();
  expect([after(runs - 1, 0.1, pace).isQuick, after(1, 0.1, pace).isQuick]).toEqual([false, true]);
});

test("a busy machine's delays raise its typical time, and hardly its best", () => {
  const pace = new Pace();
  for (let round = 0; round < 50; round += 1) after(3, 1, after(1, 0.1, pace));
  expect(pace.typicalMs).toBeGreaterThan(0.7);
  expect(pace.bestMs).toBeLessThan(0.2);
});
