import { expect, test } from 'vitest';
import { openHardenableDatabase, rowsOf } from '../support/hardenable-database.js';

const DENIED = { code: '42501' };

const FIXTURE = `
  CREATE TABLE batches (id int PRIMARY KEY, good int REFERENCES goods, spare int REFERENCES goods);
  CREATE TABLE crates (batch int REFERENCES batches, label text);
  INSERT INTO batches VALUES (1, 1), (2, 2);
  INSERT INTO crates VALUES (1, 'loaves'), (2, 'stems'), (NULL, 'lost');
  CREATE TABLE signs (id int PRIMARY KEY, tenant_id int, words text);
  CREATE TABLE letters (sign int REFERENCES signs);
  INSERT INTO signs VALUES (0, NULL, 'open'), (1, 1, 'fresh'), (2, 2, 'scented');
  INSERT INTO letters VALUES (0), (1), (2);`;

const TABLES = {
  batches: { through: 'good' },
  crates: { through: 'batch' },
  signs: { shared: true },
  letters: { through: 'sign' },
  units: { global: true, writers: ['baker'] },
};

async function openHardenedDatabase() {
  const hardenable = await openHardenableDatabase(FIXTURE);
  await hardenable.harden({ tables: TABLES });
  const connect = async (tables = {}) =>
    (await hardenable.serve({ tables: { ...TABLES, ...tables } })).connect('baker');
  return { ...hardenable, connect };
}

test('a policy follows a chain of foreign keys, for reads and for writes', async () => {
  const { asTenant, harden } = await openHardenedDatabase();
  expect(await asTenant('1', 'SELECT label FROM crates')).toEqual([['loaves']]);
  expect(await asTenant('', 'TABLE crates')).toEqual([]);
  expect(await asTenant('2', 'DELETE FROM crates RETURNING label')).toEqual([['stems']]);
  expect(await asTenant('1', 'INSERT INTO crates VALUES (1) RETURNING batch')).toEqual([[1]]);
  for (const text of [
    'INSERT INTO crates VALUES (2)',
    'INSERT INTO crates VALUES (NULL)',
    'UPDATE batches SET good = 2',
  ]) {
    await expect(asTenant('1', text), text).rejects.toMatchObject(DENIED);
  }
  expect((await harden({ tables: TABLES })).statements).toEqual([]);
});

test('shared rows and their children can be read, and not made, taken or deleted', async () => {
  const { asTenant } = await openHardenedDatabase();
  expect(await asTenant('1', 'SELECT id FROM signs ORDER BY 1')).toEqual([[0], [1]]);
  expect(await asTenant('1', 'TABLE letters ORDER BY 1')).toEqual([[0], [1]]);
  expect(await asTenant('1', 'UPDATE signs SET tenant_id = 1 RETURNING id')).toEqual([[1]]);
  expect(await asTenant('1', 'DELETE FROM letters RETURNING sign')).toEqual([[1]]);
  for (const text of [
    'INSERT INTO signs VALUES (3)',
    'UPDATE signs SET tenant_id = NULL',
    'INSERT INTO letters VALUES (0)',
  ]) {
    await expect(asTenant('1', text), text).rejects.toMatchObject(DENIED);
  }
});

test('a table whose chain is broken is closed, with a warning', async () => {
  const { asTenant, harden } = await openHardenedDatabase();
  const { warnings } = await harden({ tables: { ...TABLES, crates: { through: 'label' } } });
  expect(warnings).toContainEqual(expect.stringMatching(/^public.crates: .*no foreign key/));
  await expect(asTenant('1', 'TABLE crates')).rejects.toMatchObject(DENIED);
});

test('the proxy accepts these policies, and refuses those made for other rules', async () => {
  const { connect } = await openHardenedDatabase();
  const baker = await connect();
  expect(await rowsOf(baker, 'SELECT label, words FROM crates, signs ORDER BY id')).toEqual([
    ['loaves', 'open'],
    ['loaves', 'fresh'],
  ]);
  const stale = await connect({
    batches: { through: 'spare' },
    signs: { column: 'tenant_id' },
    goods: { shared: true },
  });
  for (const table of ['batches', 'crates', 'signs', 'letters', 'goods']) {
    await expect(stale.query(`TABLE ${table}`), table).rejects.toThrow('is not hardened');
  }
});

test("a writer changes a global table, though the tenants' role cannot", async () => {
  const { asTenant, connect } = await openHardenedDatabase();
  const insert = "INSERT INTO units VALUES ('g') RETURNING unit";
  await expect(asTenant('1', insert)).rejects.toMatchObject(DENIED);
  const baker = await connect();
  expect(await rowsOf(baker, insert)).toEqual([['g']]);
  expect(await rowsOf(baker, 'SELECT count(*)::int FROM goods')).toEqual([[1]]);
});
