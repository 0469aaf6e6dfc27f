import pg from 'pg';
import { expect, onTestFinished, test } from 'vitest';
import { createDatabase } from '../../support/postgres.js';
import { openProxiedDatabase } from '../../support/proxied-database.js';
import { startTestProxy } from '../../support/proxy.js';
import { openUnreliableRelay } from '../../support/unreliable-relay.js';

const NAILS = "CREATE TABLE goods AS SELECT 3 AS tenant_id, 'nail' AS name";
const eventually = (read) => expect.poll(read, { timeout: 20_000 });
const readiness = async ({ httpPort }) => (await (await fetch(`http://127.0.0.1:${httpPort}/readyz`)).json()).databases;

async function openAnnex() {
  const annex = await createDatabase(NAILS);
  onTestFinished(annex.drop);
  return annex;
}

/** `baker` is on the first server, and `smith` on a second. */
const withAnnex = (url) => ({
  databases: { annex: { url, pool_size: 3 } },
  tenants: { baker: { id: 1 }, smith: { id: 3, database: 'annex', timeouts: { statement: '1s' } } },
});

/** A database whose URL has a role of its own, so that a test can change how it logs in. */
async function openWithOwnRole() {
  const database = await createDatabase(NAILS);
  const superuser = new pg.Client(database.superuserUrl).on('error', () => {});
  await superuser.connect();
  await superuser.query(`CREATE ROLE ${database.name} LOGIN PASSWORD 'old' IN ROLE owner`);
  const urlWith = (password) => Object.assign(new URL(database.url), { username: database.name, password }).href;
  const proxy = await startTestProxy({ ...database, url: urlWith('old') }, { tenants: { smith: { id: 3 } } });
  onTestFinished(async () => {
    await proxy.close();
    await superuser.query(`DROP OWNED BY ${database.name}; DROP ROLE ${database.name}`);
    await superuser.end();
    await database.drop();
  });
  return { proxy, urlWith, alterRole: (how) => superuser.query(`ALTER ROLE ${database.name} ${how}`) };
}

test('a second server that is down at the start fails only its own tenants, until it is up', async () => {
  const relay = await openUnreliableRelay((await openAnnex()).url, 'down');
  const { connect, proxy } = await openProxiedDatabase(withAnnex(relay.url));
  expect(await (await connect()).ask('SELECT name FROM goods')).toBe('bread');
  await expect(proxy.connect('smith')).rejects.toMatchObject({ code: '08006' });
  expect(await readiness(proxy)).toEqual({ main: true, annex: false });
  expect(await proxy.metrics()).toContain('partywall_database_up{database="annex"} 0');
  expect(await proxy.reload(withAnnex(`${relay.url}&connect_timeout=9`))).toBe(true);

  relay.mode = 'up';
  await eventually(() => readiness(proxy)).toEqual({ main: true, annex: true });
  expect(await (await connect('smith')).ask('SELECT name FROM goods')).toBe('nail');
});

test('a second server that is silent holds up neither the start nor the stop', async () => {
  const relay = await openUnreliableRelay((await openAnnex()).url, 'silent');
  const { connect, proxy } = await openProxiedDatabase(withAnnex(`${relay.url}&connect_timeout=0`));
  const baker = await connect();
  expect(await baker.ask('SELECT name FROM goods')).toBe('bread');
  await proxy.drain();
  expect(await baker.read()).toEqual(['FATAL 57P01', 'closed']);
});

test.each([
  ['password', { password: 'wrong' }, 'password authentication failed'],
  ['database', { pathname: 'absent' }, 'does not exist'],
])("a second server's wrong %s stops the start", async (_what, mistake, message) => {
  const annex = await openAnnex();
  const { href } = Object.assign(new URL(annex.url), mistake);
  await expect(startTestProxy(annex, withAnnex(href))).rejects.toThrow(message);
});

test('a server that falls silent fails what waits for it, and is served again when it answers', async () => {
  const relay = await openUnreliableRelay((await openAnnex()).url);
  const { connect, proxy } = await openProxiedDatabase(withAnnex(relay.url));
  const [running, connecting, planning, listening] = await Promise.all([1, 2, 3, 4].map(() => connect('smith')));
  await listening.ask('LISTEN news');
  await running.ask('BEGIN; TABLE goods');

  relay.mode = 'silent';
  const failures = Promise.all([
    running.ask('TABLE goods'),
    connecting.ask('TABLE goods'),
    planning.ask('TABLE never_seen'),
    listening.read(),
  ]);
  expect(await (await connect()).ask('SELECT name FROM goods')).toBe('bread');
  expect(await failures).toEqual(['FATAL 08006', 'ERROR 08006', 'ERROR 42P01', ['FATAL 08006', 'closed']]);
  expect(await readiness(proxy)).toEqual({ main: true, annex: false });
  expect(await proxy.reload({})).toBe(true);

  relay.mode = 'up';
  await eventually(() => readiness(proxy)).toEqual({ main: true, annex: true });
  expect(await connecting.ask('SELECT name FROM goods')).toBe('nail');
});

test('a pool that cannot log in is not ready, though its catalog is still read', async () => {
  const { proxy, alterRole } = await openWithOwnRole();
  const client = await proxy.connect('smith');
  await alterRole('NOLOGIN');
  await expect(client.query('TABLE goods')).rejects.toMatchObject({ code: '08006' });
  await eventually(() => readiness(proxy)).toEqual({ main: false });
  await alterRole('LOGIN');
  await eventually(() => readiness(proxy)).toEqual({ main: true });
});

test('a new password spares a transaction and a pinned session, and serves new connections', async () => {
  const { proxy, urlWith, alterRole } = await openWithOwnRole();
  const [busy, pinned] = [await proxy.connect('smith'), await proxy.connect('smith')];
  await busy.query("BEGIN; INSERT INTO goods (name) VALUES ('screw')");
  await pinned.query('CREATE TEMP TABLE tray AS SELECT 1');
  const reloadWith = (password) => proxy.reload({ databases: { main: { url: urlWith(password), pool_size: 4 } } });
  expect(await reloadWith('new')).toBe(false);
  await alterRole("PASSWORD 'new'");
  expect(await reloadWith('new')).toBe(true);

  expect((await busy.query('TABLE goods')).rowCount).toBe(2);
  await busy.query('COMMIT');
  expect((await pinned.query('TABLE tray')).rowCount).toBe(1);
  const newcomer = await proxy.connect('smith', { options: '-c timezone=Asia/Tokyo' });
  await newcomer.query('LISTEN news');
  expect((await newcomer.query('TABLE goods')).rowCount).toBe(2);
});
