import { expect, test } from 'vitest';
import { runCli, writeConfig } from '../support/cli.js';

test('a valid config passes without a database, wherever --config stands', async () => {
  const file = writeConfig();
  const passed = { status: 0, stdout: `${file} is valid: 1 database, 1 tenant, 1 login, 0 table rules\n`, stderr: '' };
  expect(await runCli(['check', '--config', file])).toEqual(passed);
  expect(await runCli(['--config', file, 'check'])).toEqual(passed);
});

test('a bad config is one line and exit 1', async () => {
  const file = writeConfig({ listen: 'everywhere' });
  const { status, stderr } = await runCli(['check', '--config', file]);
  expect(status).toBe(1);
  expect(stderr.trimEnd().split('\n')).toEqual([expect.stringContaining(`${file}:2: listen: must be host:port`)]);
});

test('an unknown URL parameter is a warning, and protection that cannot be given an error', async () => {
  const file = writeConfig({ databases: { main: { url: 'postgres://127.0.0.1:1/unused?schema=hunter2' } } });
  const { status, stdout } = await runCli(['check', '--config', file]);
  expect([status, stdout.split('\n')[1]]).toEqual([
    0,
    'warning: databases.main.url: the parameter "schema" is not known, and has no effect',
  ]);
  expect(await runCli(['check', '--config', file], { env: { PGGSSENCMODE: 'require' } })).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/databases.main.url: .* PGGSSENCMODE/),
  });
});

test('a missing file is named', async () =>
  expect(await runCli(['check', '--config', 'absent.yaml'])).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('absent.yaml: no such file'),
  }));

test('a ddl login that can reach a schema tenant is told of as_public', async () => {
  const login = (settings) => ({ password: 'pw', ddl: true, ...settings });
  const file = writeConfig({
    tenants: { bakery: { id: 1 }, tailor: { isolation: 'schema' } },
    logins: {
      bakery: login({ tenant: 'bakery' }),
      tailor: login({ tenant: 'tailor' }),
      deploy: login({ tenant: 'tailor', as_public: true }),
      any: login({ tenants: 'all' }),
    },
  });
  const { stdout } = await runCli(['check', '--config', file]);
  expect([...stdout.matchAll(/note: login "(\w+)" .* as_public/g)].map(([, name]) => name)).toEqual(['tailor', 'any']);
});
