import { expect, test } from 'vitest';
import { errors, migrating, sqlFile } from '../../support/migrating.js';

const BILLS = { 'tenant/1_bills.sql': sqlFile('CREATE TABLE bills (code int);', 'DROP TABLE bills;') };
const BOTH = ['tenant_ash.bills', 'tenant_elm.bills'];

async function failedForElm() {
  const fleet = await migrating(BILLS);
  await fleet.up();
  await fleet.column('INSERT INTO tenant_elm.bills VALUES (1), (1)');
  fleet.write('tenant/2_unique.sql', sqlFile('CREATE UNIQUE INDEX i ON bills (code);', 'DROP INDEX i;'));
  await fleet.up();
  return fleet;
}

test('down passes over a tenant that lacks the newest version, and then goes on to the next', async () => {
  const { down, tables } = await failedForElm();
  expect(await down()).toMatchObject([{ files: ['tenant/2_unique'] }, { files: [], passedOver: '2' }]);
  expect(await tables()).toEqual(BOTH);
  await down();
  expect(await tables()).toEqual([]);
});

test('down for the tenant that failed spares its older release', async () => {
  const { down, tables } = await failedForElm();
  expect(await down({ tenant: 'elm' })).toMatchObject([{ files: [], passedOver: '2' }]);
  expect(await tables()).toEqual(BOTH);
});

test.each(['shared', 'tenant'])('down after a %s file that failed for all undoes nothing', async (folder) => {
  const { up, down, write, tables } = await migrating(BILLS);
  await up();
  write(`${folder}/2_bad.sql`, sqlFile('SELECT 1 / 0;'));
  await up();
  expect(await down()).toMatchObject([{ passedOver: '2' }, { passedOver: '2' }]);
  expect(await tables()).toEqual(BOTH);
});

test.each([
  ['in a transaction', sqlFile('SELECT 1 / 0;')],
  ['part-way', '-- migrate:up transaction:false\nSELECT 1;\nSELECT 1 / 0;\n-- migrate:down\n'],
])("down undoes nothing after a release's second shared file failed %s", async (_, bad) => {
  const { up, down, write, tables } = await migrating(BILLS);
  await up();
  write('shared/2_good.sql', sqlFile('SELECT 1;'));
  write('shared/3_bad.sql', bad);
  write('tenant/4_held_back.sql', sqlFile('SELECT 1;'));
  await up();
  const outcomes = await down();
  expect(await tables()).toEqual(BOTH);
  expect(outcomes).toMatchObject([{ passedOver: '3' }, { passedOver: '3' }]);
});

test('down undoes nothing while a history that may be newer cannot be read', async () => {
  const { down, column, tables } = await failedForElm();
  await column(`UPDATE partywall.migrations SET format = 9 WHERE scope = 'schema:tenant_ash';
    UPDATE partywall.migrations SET ledger = ledger - 'attempted'`);
  await expect(down()).rejects.toThrow('nothing was undone');
  expect(await tables()).toEqual(BOTH);
});

test('an empty down section gets a warning', async () => {
  const { up, down } = await migrating({ 'tenant/1_a.sql': sqlFile('SELECT 1;', '-- nothing') });
  await up();
  const warnings: string[] = [];
  expect(errors(await down({ onWarning: (text) => warnings.push(text) }))).toEqual([]);
  expect(warnings).toEqual([expect.stringContaining('1_a.sql has an empty down section')]);
});
