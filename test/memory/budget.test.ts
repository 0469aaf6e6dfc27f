import { spawnSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { MemoryBudget } from '../../src/memory/budget.js';

const MB = 2 ** 20;

function fill(budget, name) {
  const account = budget.account('tenant', name, Number.POSITIVE_INFINITY);
  while (!account.shortage(64 * 1024)) account.add(64 * 1024);
  return account;
}

test('tenants that take all they can leave room for smaller ones', () => {
  const budget = new MemoryBudget(512 * MB);
  const modest = budget.account('tenant', 'modest', 1024 * MB);
  expect(fill(budget, 'first').held / MB).toBeCloseTo(409.6, 0);
  expect(modest.shortage(30 * MB)).toBeUndefined();
  for (let n = 0; n < 100; n += 1) fill(budget, `greedy${n}`);
  expect(modest.shortage(200_000)).toBeUndefined();
  expect(() => modest.charge(MB, 'a test')).toThrow('out of memory for a test: the proxy has no more to spare');
  expect([modest.held, budget.refusals]).toEqual([0, { tenant: 0, process: 1 }]);
});

test('what cannot be refused ends the largest account first', () => {
  const budget = new MemoryBudget(512 * MB);
  const [greedy, modest] = [fill(budget, 'greedy'), budget.account('tenant', 'modest', 1024 * MB)];
  modest.add(MB);
  greedy.checkOverdraft(0, 'replies');
  greedy.add(60 * MB);
  expect(() => greedy.checkOverdraft(0, 'replies')).toThrow('out of memory for replies');
  modest.checkOverdraft(0, 'replies');
});

test('what is shared is charged once, until its last holder lets go', () => {
  const [account, plan] = [new MemoryBudget(MB).account('tenant', 'baker', MB), {}];
  account.share(plan, 100);
  account.share(plan, 100);
  account.unshare(plan);
  expect(account.held).toBe(100);
  account.unshare(plan);
  expect(account.held).toBe(0);
});

test.runIf(process.platform === 'linux')("the budget follows the process's data limit", () => {
  const module = new URL('../../dist/memory/process-limit.js', import.meta.url);
  const script = `import('${module}').then(({ processBudget }) => console.log(processBudget(1)))`;
  const { stdout } = spawnSync('sh', ['-c', 'ulimit -d 819200 && exec "$@"', 'sh', process.execPath, '-e', script]);
  expect(Number(stdout)).toBe(300 * MB);
});
