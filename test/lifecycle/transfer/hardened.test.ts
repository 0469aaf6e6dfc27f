import { expect, test } from 'vitest';
import { hardenerFor } from '../../../src/admin/hardener.js';
import { hardenDatabase } from '../../../src/harden/harden.js';
import { createTenant } from '../../../src/lifecycle/tenants/create.js';
import { exportTenant } from '../../../src/lifecycle/transfer/export-tenant.js';
import { importTenant } from '../../../src/lifecycle/transfer/import-tenant.js';
import { moveTenant } from '../../../src/lifecycle/transfer/move-tenant.js';
import { rowsOf } from '../../support/hardenable-database.js';
import { openTwoDatabases } from '../../support/two-databases.js';

test('a hardened proxy serves tenants that were created, imported and moved after `harden` ran', async () => {
  const { config, registry, main, east, file, create, proxy } = await openTwoDatabases({}, { hardened: true });
  await create('blue', 'schema', '1');
  await create('red', 'schema');
  for (const { owner } of [main, east]) await hardenDatabase(owner, config.rules);

  const harden = hardenerFor(config);
  await createTenant(config, registry, { name: 'fresh', isolation: 'row', id: '3' }, { harden });
  await exportTenant(config, registry, 'red', file);
  await importTenant(config, registry, 'copy', file, { harden });
  await moveTenant(config, registry, 'blue', 'east', { harden });

  const { connect } = await proxy();
  const ask = async (tenant: string, sql: string) => (await rowsOf(await connect(`app.${tenant}`), sql)).flat();
  expect(await ask('fresh', "INSERT INTO events_3 (what) VALUES ('new') RETURNING tenant_id")).toEqual([3]);
  for (const tenant of ['copy', 'blue']) {
    expect(await ask(tenant, "INSERT INTO letters (body) VALUES ('new') RETURNING id"), tenant).toEqual([3]);
  }
  expect(await ask('blue', 'SELECT what FROM events_1')).toEqual(['ann']);
});
