import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';

const STATEMENTS = 2400;

test('random statements get the replies that they get alone, whatever the login cannot see', async ({ signal }) => {
  const options = [
    '--seed',
    '1',
    '--statements',
    `${STATEMENTS}`,
    '--per-world',
    '400',
    '--migrations',
    '30',
    '--reports',
    '1',
  ];
  const run = promisify(execFile)(process.execPath, ['test/fuzz/main.mjs', ...options], { signal });
  const { stdout, stderr, code } = await run.catch((failure) => failure);
  expect(code, stdout + stderr).toBeUndefined();

  // Agreeing on errors or on empty results would prove little.
  const count = (what) => Number(stdout.match(new RegExp(`(\\d+) ${what}[^\\n]*\\n$`))[1]);
  expect(count('succeeded')).toBeGreaterThan(0.75 * STATEMENTS);
  expect(count('with rows')).toBeGreaterThan(0.5 * STATEMENTS);
  expect(count('refused')).toBeLessThan(0.08 * STATEMENTS);
  expect(count('migrations')).toBeGreaterThan(10);
}, 240_000);
