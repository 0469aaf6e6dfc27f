import { expect, test } from 'vitest';
import { SlowRuns } from '../../src/session/link/send/slow-runs.js';

function after(...runs) {
  const slow = new SlowRuns();
  for (const [start, end] of runs) slow.note('bakery', start, end);
  return slow;
}

const THREE_SLOW = [
  [0, 20],
  [20, 40],
  [40, 60],
];

test('three slow runs in a row demote that tenant alone, for a second', () => {
  const slow = after(...THREE_SLOW);
  expect(slow.demotes('bakery', 1_059)).toBe(true);
  expect(slow.demotes('bakery', 1_060)).toBe(false);
  expect(slow.demotes('florist', 61)).toBe(false);
});

test('one stall that slows every run in flight demotes nobody', () => {
  expect(after([0, 20], [1, 20], [2, 21], [3, 21]).demotes('bakery', 22)).toBe(false);
});

test('a quick run ends the streak', () => {
  expect(after([0, 20], [20, 40], [40, 41], [41, 61]).demotes('bakery', 62)).toBe(false);
});

test('each further slow run doubles the demotion, up to a minute', () => {
  const slow = after(...THREE_SLOW, [2_000, 2_020]);
  expect([4_019, 4_020].map((now) => slow.demotes('bakery', now))).toEqual([true, false]);
  for (let minute = 1; minute <= 10; minute += 1) slow.note('bakery', minute * 60_000 - 20, minute * 60_000);
  expect([659_999, 660_000].map((now) => slow.demotes('bakery', now))).toEqual([true, false]);
});

test.each([
  [0.1, 3, true],
  [0.1, 1.5, false],
  [1, 3, false],
])('where another tenant takes %f ms, runs of %f ms demote: %s', (quickest, ms, demoted) => {
  const slow = new SlowRuns();
  slow.note('florist', 0, quickest);
  for (const start of [10, 20, 30]) slow.note('bakery', start, start + ms);
  expect(slow.demotes('bakery', 40)).toBe(demoted);
});
