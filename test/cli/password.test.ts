import { expect, test } from 'vitest';
import { deriveKeys, parseVerifier } from '../../src/wire/scram-keys.js';
import { runCli, writeConfig } from '../support/cli.js';

test.each([' pä ss ', ' pä ss \n', ' pä ss \r\n'])('%j gives a verifier of the line alone', async (input) => {
  const verifier = parseVerifier((await runCli(['password'], { input })).stdout.trim());
  expect(await deriveKeys(' pä ss ', verifier)).toMatchObject(verifier);
});

test('the config accepts the verifier', async () => {
  const password = (await runCli(['password'], { input: 'pw' })).stdout.trim();
  const file = writeConfig({ logins: { bakery: { password, tenant: 'bakery' } } });
  expect((await runCli(['check', '--config', file])).status).toBe(0);
});

test.each(['', '\n', 'two\nlines'])('%j is no password', async (input) =>
  expect(await runCli(['password'], { input })).toMatchObject({ status: 1, stdout: '' }),
);
