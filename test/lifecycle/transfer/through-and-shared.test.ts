import { createHash } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { locate } from '../../../src/lifecycle/location.js';
import { storageOf } from '../../../src/lifecycle/storage/storage-of.js';
import { dropTenant } from '../../../src/lifecycle/tenants/drop.js';
import { exportTenant } from '../../../src/lifecycle/transfer/export-tenant.js';
import { importTenant } from '../../../src/lifecycle/transfer/import-tenant.js';
import { moveTenant } from '../../../src/lifecycle/transfer/move-tenant.js';
import { openTwoDatabases } from '../../support/two-databases.js';

const sql = `
  CREATE TABLE kits (id int PRIMARY KEY, tenant_id int, name text, team int REFERENCES teams ON DELETE CASCADE,
    UNIQUE (tenant_id, id));
  CREATE TABLE shirts (id int PRIMARY KEY, kit int REFERENCES kits ON DELETE RESTRICT, name text);
  CREATE TABLE badges (shirt int REFERENCES shirts ON DELETE CASCADE, name text) PARTITION BY LIST (name);
  CREATE TABLE any_badge PARTITION OF badges DEFAULT;
  CREATE TABLE socks (club int, kit int, name text, FOREIGN KEY (club, kit) REFERENCES kits (tenant_id, id));`;

const tables = {
  kits: { shared: true },
  shirts: { through: 'kit' },
  badges: { through: 'shirt' },
  socks: { through: ['club', 'kit'] },
};

/** One row in each table, all with this key and name. */
const outfit = (key: number, tenant: number | null, name: string) => `
  INSERT INTO kits VALUES (${key}, ${tenant}, '${name}');
  INSERT INTO shirts VALUES (${key}, ${key}, '${name}');
  INSERT INTO badges VALUES (${key}, '${name}');
  INSERT INTO socks VALUES (${tenant}, ${key}, '${name}');`;

async function expectOutfits({ owner }, names: string[]) {
  for (const table of Object.keys(tables)) {
    const { rows } = await owner.query(`SELECT name FROM ${table} ORDER BY 1`);
    expect(
      rows.map(({ name }) => name),
      table,
    ).toEqual(names);
  }
}

async function openClubs() {
  const twoDatabases = await openTwoDatabases({}, { sql, tables });
  await twoDatabases.create('blue', 'row', '1');
  await twoDatabases.create('other', 'row', '9');
  await twoDatabases.main.owner.query(outfit(1, 1, 'blue') + outfit(2, null, 'common') + outfit(3, 9, 'other'));
  return twoDatabases;
}

test("an export holds the tenant's chains and no shared row, and comes back under another id", async () => {
  const { config, registry, file, east } = await openClubs();
  await exportTenant(config, registry, 'blue', file);
  await importTenant(config, registry, 'copy', file, { database: 'east', id: '2' });
  await expectOutfits(east, ['blue']);
  expect((await east.owner.query('SELECT club FROM socks')).rows).toEqual([{ club: 2 }]);
});

test.each([
  ["another tenant's", 8],
  ['a shared', null],
])('an import whose row hangs from %s row changes nothing', async (_, tenant) => {
  const { config, registry, file, east } = await openClubs();
  await east.owner.query(outfit(5, tenant, 'local'));
  await exportTenant(config, registry, 'blue', file);
  const body = readFileSync(file, 'utf8')
    .replace(/end \w+\n$/, '')
    .replace('\n1\tblue\n', '\n5\tblue\n');
  writeFileSync(file, `${body}end ${createHash('sha256').update(body).digest('hex')}\n`);
  await expect(importTenant(config, registry, 'copy', file, { database: 'east', id: '2' })).rejects.toThrow(
    "public.badges that are not this tenant's",
  );
  await expectOutfits(east, ['local']);
});

test('a drop erases whole chains, and will not take a shared row along', async () => {
  const { config, registry, main } = await openClubs();
  await main.owner.query('UPDATE kits SET team = (SELECT id FROM teams WHERE tenant_id = 1) WHERE tenant_id IS NULL');
  await expect(dropTenant(config, registry, 'blue')).rejects.toThrow('or shared ones, from public.kits');
  await main.owner.query('UPDATE kits SET team = NULL');
  await dropTenant(config, registry, 'blue');
  await expectOutfits(main, ['common', 'other']);
});

test('a broken chain stops an export and a drop', async () => {
  const { config, registry, file, main } = await openClubs();
  await main.owner.query('ALTER TABLE shirts DROP CONSTRAINT shirts_kit_fkey');
  await expect(exportTenant(config, registry, 'blue', file)).rejects.toThrow('has no foreign key on (kit)');
  await expect(dropTenant(config, registry, 'blue')).rejects.toThrow('has no foreign key on (kit)');
  await expectOutfits(main, ['blue', 'common', 'other']);
});

test("the fence stops the tenant's writes along a chain and no others, and the move takes the chain", async () => {
  const { config, registry, main, east } = await openClubs();
  const writes = (key: number) => [
    `UPDATE shirts SET name = name WHERE id = ${key}`,
    `DELETE FROM badges WHERE shirt = ${key}`,
    `INSERT INTO badges SELECT id, name FROM shirts WHERE id = ${key}`,
  ];
  await storageOf(locate(await registry.find('blue'), config)).fence(async () => {});
  for (const text of writes(1)) await expect(main.owner.query(text), text).rejects.toMatchObject({ code: '55000' });
  for (const text of [...writes(2), ...writes(3)]) await main.owner.query(text);

  await moveTenant(config, registry, 'blue', 'east');
  await expectOutfits(east, ['blue']);
  await expectOutfits(main, ['common', 'other']);
});
