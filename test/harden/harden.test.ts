import { expect, test } from 'vitest';
import { tenantSchemaGrants } from '../../src/harden/grants.js';
import { runCli, writeConfig } from '../support/cli.js';
import { openHardenableDatabase, rowsOf } from '../support/hardenable-database.js';
import { serverVersion } from '../support/postgres.js';

const DENIED = { code: '42501' };
const NAMES = 'SELECT name FROM goods ORDER BY id';

async function openHardenedDatabase(sql = '') {
  const hardenable = await openHardenableDatabase(sql);
  await hardenable.harden();
  return hardenable;
}

test("the role reads and writes one tenant's rows, by an index, and none without an id", async () => {
  const { asTenant, owner } = await openHardenedDatabase();
  expect(await asTenant(undefined, NAMES)).toEqual([]);
  expect(await asTenant('1', NAMES)).toEqual([['bread']]);
  expect(await asTenant('2', 'SELECT day FROM any_day UNION ALL SELECT day FROM "Büro ""log"""')).toEqual([[2], [2]]);
  expect(await asTenant('', 'TABLE any_day')).toEqual([]);
  expect(await asTenant('1', 'INSERT INTO goods (tenant_id) VALUES (1) RETURNING id')).toEqual([[3]]);
  for (const text of ['INSERT INTO goods (tenant_id) VALUES (2)', 'UPDATE goods SET tenant_id = 2', 'TRUNCATE goods']) {
    await expect(asTenant('1', text), text).rejects.toMatchObject(DENIED);
  }
  await owner.query('SET enable_seqscan = off');
  expect(String(await asTenant('1', 'EXPLAIN TABLE goods'))).toContain('Index Cond: (tenant_id =');
});

test('a global table can be read, locked and referred to, but not changed even where PUBLIC may', async () => {
  const { asTenant } = await openHardenedDatabase('GRANT INSERT, DELETE ON units TO PUBLIC');
  expect(await asTenant('1', 'TABLE units FOR SHARE')).toEqual([['kg']]);
  expect(await asTenant('1', "UPDATE goods SET unit = 'kg' RETURNING unit")).toEqual([['kg']]);
  expect(await asTenant('1', 'DELETE FROM units RETURNING unit')).toEqual([]);
  await expect(asTenant('1', "UPDATE units SET unit = 'g'")).rejects.toMatchObject(DENIED);
  await expect(asTenant('1', "INSERT INTO units VALUES ('g')")).rejects.toMatchObject(DENIED);
});

test('hidden tables, unruled ones, views and parents are no way round', async () => {
  const { asTenant, harden } = await openHardenableDatabase(`
    CREATE TABLE own_units (tenant_id int) INHERITS (units);
    INSERT INTO own_units VALUES ('bunch', 2);
    CREATE VIEW open_names AS TABLE names;
    GRANT SELECT ON open_names TO PUBLIC`);
  expect((await harden()).warnings).toEqual([
    expect.stringContaining('public.open_names: PUBLIC may use it'),
    expect.stringContaining('public.stock: it cannot have a policy'),
  ]);
  expect(await asTenant('1', 'SELECT secret FROM vault')).toEqual([]);
  expect(await asTenant('1', 'TABLE units')).toEqual([['kg']]);
  await expect(asTenant('1', 'TABLE unruled')).rejects.toMatchObject(DENIED);
  await expect(asTenant('1', 'TABLE names')).rejects.toMatchObject(DENIED);
});

test.skipIf(serverVersion() < 150_000)('a view that runs as its caller is open, and filtered', async () => {
  const { asTenant } = await openHardenedDatabase('ALTER VIEW names SET (security_invoker = on)');
  expect(await asTenant('1', 'SELECT name FROM names')).toEqual([['bread']]);
});

test.each([
  ['no row security', '', ['bread', 'rose'], ['bread', 'rose']],
  ['a policy of its own', 'ALTER TABLE goods ENABLE ROW LEVEL SECURITY', ['bread', 'rose'], ['rose']],
  ['a forced policy', 'ALTER TABLE goods ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY', ['rose'], ['rose']],
])('on a table with %s, other roles see what they saw, and undo restores it', async (_, sql, owners, clerks) => {
  const { as, asTenant, database, harden, owner, state } = await openHardenableDatabase(
    `CREATE POLICY own ON goods USING (name = 'rose'); ${sql}`,
  );
  const clerk = `clerk_${database.name}`;
  await owner.query(`CREATE ROLE ${clerk}; GRANT ${clerk} TO owner; GRANT SELECT ON goods TO ${clerk}`);
  const before = await state();
  await harden();
  expect((await rowsOf(owner, NAMES)).flat()).toEqual(owners);
  expect((await as(clerk, NAMES)).flat()).toEqual(clerks);
  expect((await asTenant('1', NAMES)).flat()).toEqual(owners.filter((name) => name === 'bread'));
  expect(await state()).not.toEqual(before);
  await harden({ undo: true });
  expect(await state()).toEqual(before);
  expect((await harden({ undo: true })).statements).toEqual([]);
});

test('a dry run and a second run change nothing, and an altered policy is put right', async () => {
  const { asTenant, harden, owner, state } = await openHardenableDatabase();
  const before = await state();
  const { statements } = await harden({ dryRun: true });
  expect(await state()).toEqual(before);
  expect((await harden()).statements).toEqual(statements);
  expect((await harden()).statements).toEqual([]);
  await owner.query('ALTER POLICY partywall_v1_tenant ON goods USING (tenant_id > 0)');
  await harden();
  expect(await asTenant('1', NAMES)).toEqual([['bread']]);
});

test('after the rules change, it ends where a first run would', async () => {
  const { harden, state } = await openHardenableDatabase();
  for (const goods of ['global', 'hidden', { column: 'maker' }, { column: 'missing' }]) {
    await harden({ tables: { goods } });
    const direct = await state();
    await harden();
    expect(await state()).not.toEqual(direct);
    await harden({ tables: { goods } });
    expect(await state()).toEqual(direct);
    await harden({ undo: true });
  }
});

test('tenant schemas are open, with their later tables, and a new one can be opened', async () => {
  const { asTenant, catalog, harden, owner } = await openHardenedDatabase();
  await owner.query('CREATE SCHEMA tenant_new; CREATE TABLE tenant_new.early (id serial)');
  await owner.query(tenantSchemaGrants('tenant_new', (await catalog()).tenantRole).join(';'));
  await owner.query('CREATE TABLE tenant_new.late (id serial); CREATE TABLE tenant_tailor.late (id serial)');
  for (const table of ['tenant_tailor.suits', 'tenant_tailor.late', 'tenant_new.early', 'tenant_new.late']) {
    expect(await asTenant('', `INSERT INTO ${table} DEFAULT VALUES RETURNING id`)).toEqual([[1]]);
  }
  expect((await harden()).statements).toEqual([]);
});

test("it will not wake a table's dormant policy, or take over a role that it did not make", async () => {
  const { database, harden, owner } = await openHardenableDatabase(
    'CREATE POLICY dormant ON goods AS RESTRICTIVE USING (false)',
  );
  await expect(harden()).rejects.toThrow('would wake its policy "dormant"');
  await owner.query(`CREATE ROLE partywall_tenant_${database.name}`);
  await expect(harden({ undo: true })).rejects.toThrow('was not made by `harden`');
});

test("the catalog names the tenants' role only while the upstream role can become it", async () => {
  const { catalog, database, harden, owner } = await openHardenedDatabase();
  const role = `partywall_tenant_${database.name}`;
  await owner.query(`REVOKE ${serverVersion() < 160_000 ? `partywall_bridge_${database.name}` : role} FROM owner`);
  expect((await catalog()).tenantRole).toBeUndefined();
  await harden();
  expect((await catalog()).tenantRole).toBe(role);
});

test('the command prints a script that hardens, gives up on a locked table, and undoes', async () => {
  const { database, owner, state } = await openHardenableDatabase();
  const config = writeConfig({ databases: { main: { url: database.url } } });
  const run = async (...flags) => runCli(['harden', '-c', config, ...flags]);
  const before = await state();
  await owner.query((await run('--dry-run')).stdout);
  expect(await run()).toMatchObject({ status: 0, stdout: expect.stringContaining('main: nothing to change') });

  const hardened = await state();
  await owner.query('BEGIN; TABLE goods');
  expect(await run('--undo')).toMatchObject({ status: 1, stderr: expect.stringContaining('A long transaction') });
  await owner.query('ROLLBACK');
  expect(await state()).toEqual(hardened);
  expect(await run('--undo')).toMatchObject({ status: 0, stdout: 'main: no longer hardened\n' });
  expect(await state()).toEqual(before);
});
