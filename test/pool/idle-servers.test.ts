import { expect, test } from 'vitest';
import { IdleServers } from '../../src/pool/idle-servers.js';

const [north, south] = [{ database: 'north' }, { database: 'south' }];
const connection = (endpoint, since, settings?) => ({ endpoint, since, isUnder: (wanted) => wanted === settings });

function holding(...servers) {
  const idle = new IdleServers();
  for (const server of servers) idle.add(server);
  return idle;
}

test('a borrower never gets a connection to another endpoint', () => {
  const [mine, theirs] = [connection(north, 1), connection(south, 2)];
  const idle = holding(mine, theirs);
  expect(idle.take({ endpoint: north })).toBe(mine);
  expect(idle.take({ endpoint: north })).toBeUndefined();
  expect(idle.size).toBe(1);
});

test('one that has the right settings comes first, and then the most recently used', () => {
  const [old, fitting, recent] = [connection(north, 1, 'a'), connection(north, 2, 'b'), connection(north, 3, 'a')];
  const idle = holding(old, fitting, recent);
  expect(idle.take({ endpoint: north, settings: 'b' })).toBe(fitting);
  expect(idle.take({ endpoint: north, settings: 'b' })).toBe(recent);
});

test('the longest idle is found across endpoints', () => {
  const [first, second, third] = [connection(north, 1), connection(south, 2), connection(north, 3)];
  const idle = holding(first, second, third);
  expect(idle.spare(0)).toBe(first);
  idle.remove(first);
  expect(idle.spare(0)).toBe(second);
  expect(idle.take({ endpoint: north })).toBe(third);
});

test('removing a connection that is lent leaves the count alone', () => {
  const idle = holding(connection(north, 1), connection(north, 2));
  idle.remove(idle.take({ endpoint: north }));
  expect(idle.size).toBe(1);
});
