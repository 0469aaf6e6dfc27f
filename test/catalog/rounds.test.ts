import { expect, test } from 'vitest';
import { Rounds } from '../../src/catalog/rounds.js';

test('those who ask during a run share the next one', async () => {
  const runs = [];
  let late: Promise<unknown>;
  const rounds = new Rounds(1, async (names) => {
    runs.push(names);
    late ??= Promise.all([rounds.join('b'), rounds.join('c'), rounds.join('b'), rounds.join()]);
  });
  await rounds.join('a');
  expect(runs).toEqual([['a']]);
  await late;
  expect(runs).toEqual([['a'], ['b', 'c']]);
});
