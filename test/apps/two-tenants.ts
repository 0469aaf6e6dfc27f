import { randomBytes } from 'node:crypto';
import { expect, onTestFinished, test } from 'vitest';
import { runCli, writeConfig } from '../support/cli.js';
import { createDatabase } from '../support/postgres.js';
import { PASSWORD, startTestProxy } from '../support/proxy.js';
import { query } from './query.js';

const ADMIN_TOKEN = 'a token for the tests alone';

/**
 * Tests an app for each of `kinds`, such as 'row', 'adopted' or 'schema own_role as_public'. APPS_AS overrides them, with commas
 * between, and there 'plain' is a database with no proxy.
 *
 * `deploy(url, release)` brings a database to release 1 or 2. `work(url, word)` does the app's job with that word, and
 * returns every word that it then finds.
 */
export function testApp(name, kinds, { deploy, work }) {
  test.for(process.env.APPS_AS?.split(',') ?? kinds)(`${name} serves two tenants: %s`, async (kind) => {
    const [isolation, ...keys] = kind.split(' ');
    const urls = await (PLACES[isolation] ?? ownObjects)({ isolation, keys, deploy });
    // Row tenants' tables are deployed for all of them, on a direct connection.
    const release = (number) => ['row', 'adopted'].includes(isolation) || forBoth(urls, (url) => deploy(url, number));

    await release(1);
    expect(await forBoth(urls, (url, i) => work(url, ['rye', 'rose'][i]))).toEqual([['rye'], ['rose']]);
    await release(2);
    expect(await forBoth(urls, (url, i) => work(url, ['spelt', 'tulip'][i]))).toEqual([
      ['rye', 'spelt'],
      ['rose', 'tulip'],
    ]);
  });
}

/** One's failure waits for the other, which would otherwise lose its proxy in the middle of its work. */
async function forBoth(urls, step) {
  const steps = urls.map(step);
  await Promise.allSettled(steps);
  return Promise.all(steps);
}

const PLACES = { plain: plainDatabases, row: sharedTables, adopted: adoptedTables };

async function plainDatabases() {
  return [(await scratchDatabase()).url, (await scratchDatabase()).url];
}

async function ownObjects({ isolation, keys }) {
  const names = tenantNames();
  const login = { ddl: true, as_public: keys.includes('as_public') };
  const settings = { admin_token: ADMIN_TOKEN, own_role: keys.includes('own_role') };
  const { proxy, urls } = await serve(await scratchDatabase(), names, login, settings);
  for (const name of names) {
    const response = await fetch(`http://127.0.0.1:${proxy.httpPort}/tenants`, {
      method: 'POST',
      headers: { authorization: `Bearer ${ADMIN_TOKEN}` },
      body: JSON.stringify({ name, isolation }),
    });
    expect(response.status, await response.text()).toBe(201);
    await expect.poll(async () => (await proxy.connect(name)).end().then(() => 'served')).toBe('served');
  }
  return urls;
}

async function sharedTables({ deploy }) {
  const database = await scratchDatabase();
  await deploy(database.url, 1);
  await deploy(database.url, 2);

  for (const table of await query(database.url, `SELECT relid::regclass FROM pg_stat_user_tables`)) {
    await database.owner.query(`ALTER TABLE ${table} ADD tenant_id int`);
  }
  const tenants = { baker: { id: 1 }, florist: { id: 2 } };
  return (await serve(database, Object.keys(tenants), {}, { tenants })).urls;
}

/** The app is installed as it would be for one customer, and the second tenant starts as a copy of that one. */
async function adoptedTables({ deploy }) {
  const database = await scratchDatabase();
  await deploy(database.url, 1);

  const settings = { hide_tenant_column: true, hardened: true, tenants: { baker: { id: 1 } } };
  const logins = { baker: { password: PASSWORD, tenant: 'baker' } };
  const file = writeConfig({ ...settings, logins, databases: { main: { url: database.url } } });
  for (const command of ['adopt --tenant baker', 'tenant create florist --id 2 --from baker']) {
    const { status, stderr } = await runCli(['-c', file, ...command.split(' ')]);
    expect(status, stderr).toBe(0);
  }
  return (await serve(database, ['baker', 'florist'], {}, settings)).urls;
}

/** Tenants' databases and roles are named for the whole server, which the tests share. */
const tenantNames = () => ['baker', 'florist'].map((trade) => `${trade}_${randomBytes(4).toString('hex')}`);

async function scratchDatabase() {
  const database = await createDatabase();
  onTestFinished(database.drop);
  return database;
}

async function serve(database, names, login, settings) {
  const logins = Object.fromEntries(names.map((tenant) => [tenant, { tenant, ...login }]));
  const proxy = await startTestProxy(database, { pool_size: 6, logins, ...settings });
  onTestFinished(async () => {
    // A pool's `end` does not wait for its sockets, and one that the proxy closes first raises an unhandled error.
    await expect
      .poll(proxy.metrics)
      .not.toMatch(/^partywall_client_connections\S* [1-9]/m)
      .finally(proxy.close);
  });
  const urls = names.map((name) => `postgres://${name}:${PASSWORD}@127.0.0.1:${proxy.port}/${name}?sslmode=disable`);
  return { proxy, urls };
}
