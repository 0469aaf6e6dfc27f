import { expect, onTestFinished, test, vi } from 'vitest';
import { parseConfig } from '../../src/config/load-config.js';
import { createLogger } from '../../src/telemetry/log.js';
import { Registry } from '../../src/tenants/registry.js';
import { TenantDirectory } from '../../src/tenants/tenant-directory.js';
import { createDatabase } from '../support/postgres.js';

async function watch() {
  const database = await createDatabase();
  const configWith = (tenants) =>
    parseConfig({
      databases: { main: { url: database.url } },
      tenants,
      logins: { a: { password: 'p', tenants: 'all' } },
    });
  const config = configWith({ home: { id: 1 } });
  const busy = new Set();
  const user = { isBusy: (name) => busy.has(name), changed() {} };
  const directory = await TenantDirectory.open(config, user, createLogger('silent'));
  const registry = await Registry.open(config);
  onTestFinished(async () => {
    await Promise.all([directory.close(), registry.close()]);
    await database.drop();
  });
  await registry.insert({ name: 'Away', id: '2', isolation: 'row', database: 'main', state: 'active', metadata: {} });
  const names = () => directory.refresh().then(() => directory.list().map(({ name }) => name));
  return { owner: database.owner, config, configWith, busy, directory, registry, names };
}

test('it follows inserts, renames and removals, and leaves out a clash with the config', async () => {
  const { directory, registry, names, config, configWith } = await watch();
  expect(await names()).toEqual(['home', 'Away']);
  expect(directory.findIgnoringCase('AWAY')).toMatchObject([{ name: 'Away' }]);
  directory.reconfigure(configWith({ home: { id: '02' } }));
  expect(await names()).toEqual(['home']);
  directory.reconfigure(config);
  await registry.update('Away', { name: 'far' });
  expect(await names()).toEqual(['home', 'far']);
  await registry.remove('far');
  expect(await names()).toEqual(['home']);
});

test('held work waits for open transactions, and a dead holder holds nothing', async () => {
  const { directory, registry, busy } = await watch();
  busy.add('home');
  const work = vi.fn();
  await expect(registry.whileHeld('home', work, 800)).rejects.toThrow('open transaction');
  expect(work).not.toHaveBeenCalled();
  busy.clear();
  await registry.whileHeld('home', async () => {
    expect(directory.find('home').state).toBe('moving');
    await registry.close();
    await vi.waitFor(() => expect(directory.find('home').state).toBe('active'), 5000);
  });
});

test('a newer format is refused, and known tenants are still served', async () => {
  const { owner, config, names } = await watch();
  await names();
  await owner.query('UPDATE partywall.registry SET version = 99');
  await expect(Registry.open(config)).rejects.toThrow('upgrade partywall');
  expect(await names()).toEqual(['home', 'Away']);
});
