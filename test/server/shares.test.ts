import { expect, test } from 'vitest';
import { parseConfig } from '../../src/config/load-config.js';
import { shareOf } from '../../src/server/workers/shares.js';

const config = parseConfig({
  workers: 3,
  databases: {
    main: { url: 'postgres://127.0.0.1/a', pool_size: 20 },
    small: { url: 'postgres://127.0.0.1/b', pool_size: 2 },
  },
  limits: { statements_per_second: 100 },
  tenants: { baker: { id: 1, limits: { connections: 7 } } },
  logins: { baker: { password: 'pw', tenant: 'baker' } },
});
const shares = [0, 1, 2].map((index) => shareOf(config, index));

test('the shares of a pool or a limit add up to it', () => {
  expect(shares.map(({ databases }) => databases.get('main').poolSize)).toEqual([7, 7, 6]);
  expect(shares.map(({ limits }) => limits.statementsPerSecond)).toEqual([34, 33, 33]);
  expect(shares.map(({ tenants }) => tenants.get('baker').limits.connections)).toEqual([3, 2, 2]);
});

test('no worker is left with nothing', () => {
  expect(shares.map(({ databases }) => databases.get('small').poolSize)).toEqual([1, 1, 1]);
});

test('what is off or unset stays so, and sizes and times are not divided', () => {
  const { connections, concurrentStatements, queueWait, statementSize } = config.limits;
  expect(shares[2].limits).toMatchObject({ connections, concurrentStatements, queueWait, statementSize });
  expect(Object.keys(shares[2].tenants.get('baker').limits)).toEqual(['connections']);
});
