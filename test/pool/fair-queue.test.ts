import { expect, test } from 'vitest';
import { FairQueue } from '../../src/pool/fair-queue.js';

/** Serves tenants that always have a client waiting on one connection, and gives the time that each got. */
function serve(queue, costs, from, until) {
  const got = Object.fromEntries(Object.keys(costs).map((share) => [share, 0]));
  for (const share of Object.keys(costs)) if (queue.waitingIn(share) === 0) queue.add({ share, shareLimit: 1 });
  for (let now = from; now < until; ) {
    const next = queue.peek(now);
    queue.lend(next, now);
    queue.takeBack(next.share, now, now + costs[next.share]);
    now += costs[next.share];
    got[next.share] += costs[next.share];
  }
  return got;
}

test('tenants get equal server time, however long their statements are', () => {
  const { slow, quick } = serve(new FairQueue(), { slow: 50, quick: 1 }, 0, 10_000);
  expect(Math.abs(slow - quick)).toBeLessThanOrEqual(50);
});

test('a tenant that was away cannot claim the time that it did not use', () => {
  const queue = new FairQueue();
  serve(queue, { regular: 10 }, 0, 10_000);
  const { regular, newcomer } = serve(queue, { regular: 10, newcomer: 10 }, 10_000, 11_000);
  expect(Math.abs(regular - newcomer)).toBeLessThanOrEqual(20);
});
