import { expect, test, vi } from 'vitest';
import { LoginThrottle } from '../../src/auth/login-throttle.js';

const clock = vi.hoisted(() => ({ now: 1 }));
vi.mock('node:timers/promises', () => ({
  async setTimeout(ms) {
    const end = clock.now + ms;
    await null;
    clock.now = end;
  },
}));
vi.spyOn(performance, 'now').mockImplementation(() => clock.now);

const { signal } = new AbortController();

/** Makes wrong guesses all at once, and gives the time at which each was checked. */
function guess(throttle, count) {
  const start = clock.now;
  const wrong = () => Promise.reject(clock.now - start);
  return Promise.all(Array.from({ length: count }, () => throttle.attempt('here', 'ada', signal, wrong).catch(Number)));
}

test('parallel guesses are spaced ever wider, up to two seconds', async () => {
  expect(await guess(new LoginThrottle(), 11)).toEqual([0, 0, 0, 0, 100, 300, 700, 1500, 3100, 5100, 7100]);
});

test.each([
  ['elsewhere', 'ada', 0],
  ['here', 'bob', 0],
  ['here', 'ada', 2000],
])('after many guesses, from %s, %s waits %i ms', async (address, login, wait) => {
  const throttle = new LoginThrottle();
  await guess(throttle, 20);
  const start = clock.now;
  expect(await throttle.attempt(address, login, signal, async () => clock.now - start)).toBe(wait);
});

test('the guess of a client that has left is never checked', async () => {
  const check = vi.fn();
  await expect(new LoginThrottle().attempt('here', 'ada', AbortSignal.abort(), check)).rejects.toThrow();
  expect(check).not.toHaveBeenCalled();
});
