import { expect, onTestFinished, test, vi } from 'vitest';
import { openHardenableDatabase, rowsOf } from '../../support/hardenable-database.js';
import { oneShot, sync, WireClient } from '../../support/wire-client.js';

const NOT_HARDENED = { code: '42501', hint: expect.stringContaining('partywall harden') };

async function hardenedProxy(sql = '') {
  const hardenable = await openHardenableDatabase(sql);
  await hardenable.harden();
  return { ...hardenable, proxy: await hardenable.serve() };
}

test("a trusted function that reads a whole table returns only the tenant's rows", async () => {
  const { proxy, serve } = await hardenedProxy();
  const allGoods = async (through, login) => rowsOf(await through.connect(login), 'SELECT all_goods()');
  expect(await allGoods(proxy, 'baker')).toEqual([['bread']]);
  expect(await allGoods(proxy, 'florist')).toEqual([['rose']]);
  expect(await allGoods(proxy, 'tailor')).toEqual([[null]]);
  expect(await allGoods(await serve({ hardened: false }), 'baker')).toEqual([['bread,rose']]);
});

test('a procedure that commits goes on as its own tenant, whatever was sent ahead of it', async () => {
  const hardenable = await openHardenableDatabase(`CREATE PROCEDURE look(INOUT seen text) LANGUAGE plpgsql AS $$
    BEGIN COMMIT; SELECT max(name) INTO seen FROM goods; END $$`);
  await hardenable.harden();
  const proxy = await hardenable.serve({ logins: { app: { tenants: 'all' } }, functions: { trusted: ['look'] } });
  const client = await WireClient.connect(proxy.port, 'app');
  onTestFinished(() => client.end());
  const [first, call] = [
    oneShot("/*partywall_tenant='baker'*/ SELECT 1"),
    oneShot("/*partywall_tenant='florist'*/ CALL look(NULL)"),
  ];
  client.send(first, sync, call, sync);
  await client.read();
  expect(await client.read()).toContain('row rose');
  expect(await client.exchange(first, call, sync)).toContain('ERROR 0A000');
});

test("a trigger cannot write another tenant's rows", async () => {
  const { proxy, owner } = await hardenedProxy(`
    CREATE FUNCTION spread() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
      UPDATE goods SET name = 'changed';
      INSERT INTO goods (tenant_id, name) VALUES (NEW.day, 'added');
      RETURN NEW;
    END $$;
    CREATE TRIGGER spread AFTER INSERT ON any_day FOR EACH ROW EXECUTE FUNCTION spread()`);
  const baker = await proxy.connect('baker');
  await baker.query('INSERT INTO any_day (day) VALUES (1)');
  await expect(baker.query('INSERT INTO any_day (day) VALUES (2)')).rejects.toMatchObject({ code: '42501' });
  expect((await rowsOf(owner, 'SELECT name FROM goods ORDER BY id')).flat()).toEqual(['changed', 'rose', 'added']);
});

test('a client cannot change its role or the setting that the policies read', async () => {
  const { proxy } = await hardenedProxy();
  const attempts = [
    ['SET ROLE owner'],
    ['SET LOCAL ROLE NONE'],
    ['RESET ROLE'],
    ['SET SESSION AUTHORIZATION DEFAULT'],
    ['RESET SESSION AUTHORIZATION'],
    ["SET partywall.tenant_id = '2'"],
    [`SET "PartyWall".TENANT_ID = '2'`],
    ['RESET partywall.tenant_id'],
    ["SELECT set_config('role', 'none', false)"],
    ["SELECT set_config('partywall.tenant_id', '2', true)"],
    ['SELECT set_config($1, $2, false)', ['role', 'none']],
    ['SELECT set_config($1, $2, false)', ['partywall.tenant_id', '2']],
    ['RESET ALL'],
    ['DISCARD ALL'],
  ];
  const baker = await proxy.connect('baker');
  const expectOwnGoods = async (client, attempt) =>
    expect(await rowsOf(client, 'SELECT all_goods()'), attempt).toEqual([['bread']]);

  for (const [text, values] of attempts) {
    await baker.query(text, values).catch(() => {});
    await expectOwnGoods(baker, text);
    // Inside a transaction, the proxy has no handover at which to put things right.
    await baker.query('BEGIN; SAVEPOINT attempt');
    await baker.query(text, values).catch(() => baker.query('ROLLBACK TO attempt'));
    await expectOwnGoods(baker, text);
    await baker.query('COMMIT');
  }
  for (const options of ['-c role=owner', '-c role=none', '-c partywall.tenant_id=2']) {
    const outcome = await proxy.connect('baker', { options }).catch((error) => error);
    if (outcome instanceof Error) expect(outcome, options).toMatchObject({ code: '42501' });
    else await expectOwnGoods(outcome, options);
  }
});

test('views, materialized views, global tables and tenant schemas still work', async () => {
  const { proxy } = await hardenedProxy();
  const baker = await proxy.connect('baker');
  expect(await rowsOf(baker, 'TABLE stock')).toEqual([[1, 1]]);
  expect(await rowsOf(baker, 'TABLE units')).toEqual([['kg']]);
  expect(await rowsOf(await proxy.connect('tailor'), 'INSERT INTO suits DEFAULT VALUES RETURNING id')).toEqual([[1]]);
  expect(await rowsOf(baker, 'SELECT name FROM names')).toEqual([['bread']]);
  expect(await rowsOf(baker, "UPDATE names SET name = 'bun' RETURNING id")).toEqual([[1]]);
});

test('the proxy starts before `harden`, and serves a tenant table only while it has the right policy', async () => {
  const { harden, owner, serve } = await openHardenableDatabase();
  const baker = await (await serve()).connect('baker');
  const read = () => rowsOf(baker, 'SELECT name FROM goods');
  await expect(read()).rejects.toMatchObject(NOT_HARDENED);

  const damages = [
    () => owner.query('DROP POLICY partywall_v1_tenant ON goods'),
    () => owner.query('ALTER POLICY partywall_v1_tenant ON goods USING (true)'),
    () => owner.query('ALTER TABLE goods DISABLE ROW LEVEL SECURITY'),
    () => harden({ tables: { goods: { column: 'maker' } } }),
    () => harden({ undo: true }),
  ];
  for (const damage of damages) {
    await harden();
    expect(await read()).toEqual([['bread']]);
    await damage();
    await vi.waitFor(() => expect(read()).rejects.toMatchObject(NOT_HARDENED), 5_000);
  }
});
