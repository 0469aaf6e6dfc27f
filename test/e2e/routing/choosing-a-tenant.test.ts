import { describe, expect, onTestFinished, test } from 'vitest';
import { openHardenableDatabase } from '../../support/hardenable-database.js';
import { createDatabase } from '../../support/postgres.js';
import { openProxiedDatabase, useProxiedDatabase } from '../../support/proxied-database.js';
import { bind, execute, oneShot, parse, query, sync, WireClient } from '../../support/wire-client.js';

const GOODS = 'SELECT min(name) FROM goods';
const [BREAD, ROSE, SUIT, FORBIDDEN] = ['bread', 'FOREIGN rose', 'FOREIGN suit', 'ERROR 42501'];
const logins = { app: { tenants: 'all' }, baker: { tenant: 'baker' } };
const common = useProxiedDatabase({ logins });

const outcomes = (lines) => lines.filter((line) => /^(row|ERROR)/.test(line)).map((line) => line.replace(/^row /, ''));
const openApp = async (settings = {}) => (await openProxiedDatabase({ logins, ...settings })).connect('app');

/** Each way, as a statement that reads a tenant's goods. */
const WAYS = [
  ['setting', (tenant) => `SET partywall.tenant = '${tenant}'; ${GOODS}`],
  ['setting', (tenant) => `BEGIN; SET LOCAL partywall.tenant = '${tenant}'; ${GOODS}; COMMIT`],
  ['comment', (tenant) => `/*partywall_tenant='${tenant}'*/ ${GOODS}`],
  ['comment', (tenant) => `${GOODS} /*route='%2Fgoods',partywall_tenant='${tenant}'*/`],
  ['search_path', (tenant) => `SET search_path TO tenant_${tenant}, public; ${GOODS}`],
];

describe.each(WAYS.map(([way, read]) => ({ way, read, example: read('x') })))('$example', ({ way, read }) => {
  test('chooses any tenant that the login may, and no other', async () => {
    const proxied = await openProxiedDatabase({
      logins: {
        ...logins,
        some: { tenants: ['baker'], choose_by: [way] },
        otherwise: { tenants: 'all', choose_by: ['user'] },
      },
    });
    const ask = async (login, tenant) => {
      const client = await proxied.connect(login);
      return client.ask(read(tenant)).finally(() => client.end());
    };
    const app = await proxied.connect('app');
    for (const [tenant, good] of Object.entries({ baker: BREAD, tailor: SUIT, florist: ROSE }))
      expect(await app.ask(read(tenant))).toBe(good);
    expect(await ask('some', 'baker')).toBe(BREAD);
    expect(await ask('some', 'florist')).toBe(FORBIDDEN);
    expect(await ask('some', 'nobody')).toBe(FORBIDDEN);
    for (const login of ['otherwise', 'baker'])
      for (const tenant of ['florist', 'tailor']) expect(await ask(login, tenant)).toMatch(/^ERROR (42501|42P01)$/);
  });
});

test('naming a schema chooses its tenant for the statement, if the login may', async () => {
  const proxied = await openProxiedDatabase({
    logins: { ...logins, some: { tenants: ['baker'] }, otherwise: { tenants: 'all', choose_by: ['user'] } },
  });
  const SUITS = 'SELECT name FROM tenant_tailor.goods';
  const app = await proxied.connect('app');
  expect(await app.ask(SUITS)).toBe(SUIT);
  expect(await app.ask(GOODS)).toBe(FORBIDDEN);
  for (const [login, error] of Object.entries({ some: FORBIDDEN, otherwise: 'ERROR 42P01', baker: 'ERROR 42P01' }))
    expect(await (await proxied.connect(login)).ask(SUITS), login).toBe(error);
});

test('until it chooses, a login reads only global tables, whatever other clients chose', async () => {
  const [first, second] = [await common.connect('app'), await common.connect('app')];
  expect(await first.ask(`SET partywall.tenant = 'baker'; ${GOODS}`)).toBe(BREAD);
  expect(await second.ask('SELECT count(*) FROM units')).toBe('3');
  expect(await second.ask(GOODS)).toBe(FORBIDDEN);
});

test('a startup option chooses, and RESET returns to it', async () => {
  const app = await common.connect('app', { options: '-c partywall.tenant=baker' });
  await app.ask("SET partywall.tenant = 'florist'");
  expect(await app.ask('SHOW partywall.tenant')).toBe('florist');
  expect(await app.ask("SELECT current_setting('partywall.tenant'), min(name) FROM goods")).toBe(`florist|${ROSE}`);
  expect(await app.ask(`RESET partywall.tenant; ${GOODS}`)).toBe(BREAD);
});

test.each(['RESET partywall.tenant', 'RESET ALL', 'DISCARD ALL', "SET partywall.tenant = ''"])(
  '%s gives up the choice',
  async (reset) => {
    const app = await common.connect('app');
    expect(await app.ask(`SET partywall.tenant = 'baker'; ${GOODS}`)).toBe(BREAD);
    expect(await app.ask(reset)).toBeUndefined();
    expect(await app.ask(GOODS)).toBe(FORBIDDEN);
  },
);

test("the statement's choice beats a setting, which beats the user name", async () => {
  const app = await common.connect('app.baker');
  expect(await app.ask(GOODS)).toBe(BREAD);
  await app.ask("SET partywall.tenant = 'florist'");
  expect(await app.ask(`/*partywall_tenant='baker'*/ ${GOODS}`)).toBe(BREAD);
  expect(await app.ask('SELECT name FROM tenant_tailor.goods')).toBe(SUIT);
  expect(await app.ask(GOODS)).toBe(ROSE);
});

test('choices that contradict each other choose nothing', async () => {
  const app = await common.connect('app');
  expect(await app.ask('SELECT * FROM tenant_baker.goods a, tenant_florist.goods b')).toBe(FORBIDDEN);
  expect(await app.ask("/*partywall_tenant='baker'*/ TABLE tenant_tailor.goods")).toMatch(/^ERROR (42501|42P01)$/);
  expect(await app.ask(`/*partywall_tenant='baker'*/ ${GOODS} /*partywall_tenant='florist'*/`)).toBe('ERROR 42601');
  expect(await app.ask('SET search_path = tenant_baker, tenant_florist')).toBe(FORBIDDEN);
  expect(await app.ask(`SET partywall.tenant = 'baker'; SET search_path = tenant_tailor, public; ${GOODS}`)).toBe(
    FORBIDDEN,
  );
});

test('a comment in a string chooses nothing, and a malformed one is an error', async () => {
  const app = await common.connect('app');
  await app.ask("SET partywall.tenant = 'baker'");
  expect(await app.ask(`${GOODS} WHERE name <> $$/*partywall_tenant='florist'*/$$`)).toBe(BREAD);
  expect(await app.ask(`/*partywall_tenant=florist*/ ${GOODS}`)).toBe('ERROR 42601');
});

test('a choice follows commits, rollbacks and savepoints', async () => {
  const app = await common.connect('app');
  const after = async (...steps) => {
    for (const step of steps) await app.ask(step);
    return app.ask(GOODS);
  };
  expect(await after("SET partywall.tenant = 'baker'", 'BEGIN', "SET partywall.tenant = 'florist'")).toBe(ROSE);
  expect(await after('SAVEPOINT s', "SET LOCAL partywall.tenant = 'tailor'")).toBe(SUIT);
  expect(await after('SELECT 1/0', 'ROLLBACK TO s')).toBe(ROSE);
  expect(await after('ROLLBACK')).toBe(BREAD);
  expect(await after('BEGIN', "SELECT set_config('partywall.tenant', 'florist', true)")).toBe(ROSE);
  expect(await after('COMMIT')).toBe(BREAD);
  expect(await after("SET LOCAL partywall.tenant = 'florist'")).toBe(BREAD);
  expect(await after("SET partywall.tenant = 'florist'; SELECT 1/0")).toBe(BREAD);
  expect(await after('BEGIN', "SET partywall.tenant = 'florist'", 'SELECT 1/0', 'COMMIT')).toBe(BREAD);
  expect(await after('BEGIN', "SET partywall.tenant = 'florist'", 'COMMIT')).toBe(ROSE);
});

test('a pipeline chooses as it goes, and an error undoes its choices', async () => {
  const app = await common.connect('app');
  const choose = (tenant) => oneShot("SELECT set_config('partywall.tenant', $1, false)", [tenant]);
  const run = async (...messages) => outcomes(await app.exchange(...messages, sync));
  const read = oneShot(GOODS);
  expect(await run(choose('tailor'), read, choose('baker'), read)).toEqual(['tailor', SUIT, 'baker', BREAD]);
  expect(await run(choose('florist'), oneShot('SELECT 1/0'), read)).toEqual(['florist', 'ERROR 22012']);
  expect(await run(read)).toEqual([BREAD]);
  expect(await run(choose('nobody'), read)).toEqual([FORBIDDEN]);
  expect(await run(read)).toEqual([BREAD]);
});

test('a prepared statement runs for the tenant that is chosen when it is bound', async () => {
  const app = await common.connect('app');
  await app.exchange(query("SET partywall.tenant = 'baker'"));
  await app.exchange(parse('goods', GOODS), sync);
  for (const [tenant, good] of Object.entries({ florist: ROSE, tailor: SUIT, baker: BREAD })) {
    await app.ask(`SET partywall.tenant = '${tenant}'`);
    expect(outcomes(await app.exchange(bind('goods'), execute(), sync))).toEqual([good]);
  }
});

test('a transaction can choose a tenant on another database after BEGIN, but cannot span two', async () => {
  const far = await createDatabase("CREATE TABLE goods AS SELECT 3 AS tenant_id, 'nail' AS name");
  onTestFinished(() => far.drop());
  const app = await openApp({
    databases: { far: { url: far.url } },
    tenants: { baker: { id: 1 }, smith: { id: 3, database: 'far' } },
  });
  await app.ask('BEGIN ISOLATION LEVEL SERIALIZABLE');
  await app.exchange(oneShot("SELECT set_config('partywall.tenant', $1, true)", ['smith']), sync);
  expect(await app.ask("SELECT name, current_setting('transaction_isolation') FROM goods")).toBe('nail|serializable');
  expect(await app.ask(`/*partywall_tenant='baker'*/ ${GOODS}`)).toBe('ERROR 0A000');
  await app.ask('ROLLBACK');
  expect(await app.ask(`/*partywall_tenant='baker'*/ ${GOODS}`)).toBe(BREAD);
});

test("a function finds the chosen tenant's schema after a switch within a transaction", async () => {
  const app = await openApp({
    sql: "CREATE SCHEMA tenant_hatter; CREATE TABLE tenant_hatter.goods AS SELECT 'cap' AS name",
    tenants: { baker: { id: 1 }, tailor: { isolation: 'schema' }, hatter: { isolation: 'schema' } },
  });
  const FIRST = 'SELECT first_good()';
  expect(await app.ask(`BEGIN; SET LOCAL partywall.tenant = 'tailor'; ${FIRST}; SAVEPOINT s`)).toBe(SUIT);
  expect(await app.ask(`SET LOCAL partywall.tenant = 'hatter'; ${FIRST}`)).toBe('cap');
  expect(await app.ask(`ROLLBACK TO s; ${FIRST}`)).toBe(SUIT);
  expect(await app.ask(`/*partywall_tenant='hatter'*/ ${FIRST}`)).toBe('cap');
  expect(await app.ask(FIRST)).toBe(SUIT);
  expect(await app.ask(`COMMIT; SET partywall.tenant = 'hatter'; ${FIRST}`)).toBe('cap');
});

test("when hardened, Postgres's policies follow a switch within a transaction", async () => {
  const hardenable = await openHardenableDatabase();
  await hardenable.harden();
  const app = await WireClient.connect((await hardenable.serve({ logins })).port, 'app');
  onTestFinished(() => app.end());
  const ALL = "SELECT coalesce(all_goods(), 'nothing')";
  expect(await app.ask(`BEGIN; SET LOCAL partywall.tenant = 'baker'; ${ALL}; SAVEPOINT s`)).toBe('bread');
  expect(await app.ask(`SET LOCAL partywall.tenant = 'florist'; ${ALL}`)).toBe('rose');
  expect(await app.ask(`ROLLBACK TO s; ${ALL}`)).toBe('bread');
  expect(await app.ask(`/*partywall_tenant='tailor'*/ ${ALL}`)).toBe('nothing');
  expect(await app.ask(`/*partywall_tenant='florist'*/ ${ALL}`)).toBe('rose');
  await app.ask('COMMIT');
  expect(await app.ask(ALL)).toMatch(/^(nothing|ERROR 42501)$/);
});
