import { expect, test } from 'vitest';
import { createTenant } from '../../../src/lifecycle/tenants/create.js';
import { openTwoDatabases } from '../../support/two-databases.js';

const WIDEN = `
  ALTER TABLE teams DROP CONSTRAINT teams_pkey CASCADE, ADD PRIMARY KEY (tenant_id, id);
  ALTER TABLE players DROP CONSTRAINT players_pkey CASCADE, ADD PRIMARY KEY (tenant_id, id),
    ADD FOREIGN KEY (tenant_id, team) REFERENCES teams, ADD FOREIGN KEY (tenant_id, mentor) REFERENCES players;
  ALTER TABLE teams ADD FOREIGN KEY (tenant_id, captain) REFERENCES players;`;

async function withSeed(isolation, id, sql = WIDEN) {
  const world = await openTwoDatabases({}, { sql });
  await world.create('seed', isolation, id);
  const copy = (spec = {}, options = {}) =>
    createTenant(world.config, world.registry, { name: 'copy', from: 'seed', id: id && '2', ...spec }, options);
  return { ...world, copy };
}

test.each([
  ['row', '1'],
  ['schema', '1'],
  ['database', undefined],
])('a copy of a %s tenant has its kind and its rows, and fires no trigger', async (isolation, id) => {
  const { copy, contents } = await withSeed(isolation, id);
  const before = await contents('seed');
  expect(await copy()).toMatchObject({ isolation, database: 'main', state: 'active' });
  expect(await contents('copy')).toEqual(before);
  expect(await contents('seed')).toEqual(before);
});
