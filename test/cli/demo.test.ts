import { expect, test, vi } from 'vitest';
import { query } from '../../src/demo/demo.js';
import { runCli, startCli } from '../support/cli.js';

async function startDemo() {
  const demo = startCli(['demo']);
  await demo.printed('Ctrl-C');
  const urlOf = (user) => new RegExp(`postgres://${user}:\\S+`).exec(demo.output.stdout)[0];
  return { ...demo, urlOf };
}

test('--once shows each shop its rows, a refusal and a timeout, and exits', async () => {
  const { status, stdout, stderr } = await runCli(['demo', '--once']);
  expect({ status, stderr }).toEqual({ status: 0, stderr: '' });
  expect(stdout).toMatch(/florist +\(Fern, 14.50\) +\(Tulips, 9.00\)\n/);
  expect(stdout).toMatch(/ERROR 42501.*ERROR 57014/s);
});

test('the printed connection strings work until Ctrl-C', async () => {
  const { child, finished, urlOf } = await startDemo();
  expect((await query(urlOf('florist'), 'SELECT DISTINCT tenant_id FROM orders')).rows).toEqual([{ tenant_id: 2 }]);
  child.kill('SIGINT');
  expect((await finished).status).toBe(0);
  await expect(query(urlOf('owner'), 'SELECT 1')).rejects.toMatchObject({ code: 'ECONNREFUSED' });
});

test('even SIGKILL leaves no Postgres behind', async () => {
  const { child, urlOf } = await startDemo();
  child.kill('SIGKILL');
  await vi.waitFor(
    () => expect(query(urlOf('owner'), 'SELECT 1')).rejects.toMatchObject({ code: 'ECONNREFUSED' }),
    20_000,
  );
});
