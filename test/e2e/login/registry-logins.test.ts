import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Authenticator } from '../../../src/auth/authenticator.js';
import { loadConfig } from '../../../src/config/load-config.js';
import { loginSettings } from '../../../src/config/schema.js';
import { diagnose } from '../../../src/inspect/doctor/diagnose.js';
import { createLogin, rotateLogin } from '../../../src/lifecycle/logins/change.js';
import { LOGIN_SPEC } from '../../../src/lifecycle/logins/spec.js';
import { createLogger } from '../../../src/telemetry/log.js';
import { LoginStore } from '../../../src/tenants/login-store.js';
import { withRegistry } from '../../../src/tenants/registry.js';
import { RegistryWatch } from '../../../src/tenants/registry-watch.js';
import { TenantDirectory } from '../../../src/tenants/tenant-directory.js';
import { runCli, scratchFolder, writeConfig } from '../../support/cli.js';
import { openProxiedDatabase } from '../../support/proxied-database.js';

const TOKEN = 'a-token-for-the-admin-api';
const roles = { clerk: { goods: { allow: ['select'], where: 'name = :item' } } };
const WRONG_PASSWORD = { code: '28P01' };
const NO_ACCESS = { code: '42501' };

async function open(more = {}) {
  const { proxy, database } = await openProxiedDatabase({ admin_token: TOKEN, roles, pool_size: 3, ...more });
  async function call(request, body?) {
    const [method, path] = request.split(' ');
    const headers = { authorization: `Bearer ${TOKEN}` };
    const url = `http://127.0.0.1:${proxy.httpPort}${path}`;
    const response = await fetch(url, { method, headers, body: JSON.stringify(body) });
    return { status: response.status, body: await response.json() };
  }
  async function done(request, body?) {
    const answer = await call(request, body);
    expect(answer.body.error).toBeUndefined();
    return answer.body;
  }
  const configFile = (changes = {}) =>
    writeConfig({
      databases: { main: { url: database.url } },
      tenants: { baker: { id: 1 }, florist: { id: 2 } },
      logins: { baker: { password: 'pw', tenant: 'baker' } },
      roles,
      ...changes,
    });
  return {
    proxy,
    owner: database.owner,
    call,
    done,
    configFile,
    connect: ({ name, password }, suffix = '') => proxy.connect(name + suffix, { password }),
    registered: async () => (await done('GET /logins')).filter(({ configured }) => !configured),
  };
}

const goodsOf = async (client) => (await client.query('SELECT name FROM goods')).rows.map(({ name }) => name);

test('a login and a new password work at once, on a proxy that has not been told', async () => {
  const { connect, configFile, owner } = await open();
  const config = loadConfig(configFile());
  const create = (name) => withRegistry(config, (it) => createLogin(config, it, { name, tenant: 'baker' }, {}));
  const rotate = (grace) => withRegistry(config, (it) => rotateLogin(config, it, 'till', { grace }, {}));
  expect(await goodsOf(await connect(await create('ada@example.com')))).toEqual(['bread']);
  const first = await create('till');
  const session = await connect(first);
  const second = await rotate('1h');
  for (const login of [second, first]) await connect(login);

  const { rows } = await owner.query('SELECT l::text FROM partywall.logins l');
  for (const { password } of [first, second]) expect(JSON.stringify(rows)).not.toContain(password);

  const third = await rotate('1ms');
  await connect(third);
  for (const login of [first, second]) await expect(connect(login)).rejects.toMatchObject(WRONG_PASSWORD);
  expect(await goodsOf(session)).toEqual(['bread']);
});

test("a dropped login's sessions lose access, and its successor does not give it back", async () => {
  const { connect, done, owner } = await open();
  const old = await done('POST /logins', { name: 'till', tenant: 'baker' });
  const [idle, busy] = [await connect(old), await connect(old)];
  await busy.query("BEGIN; INSERT INTO goods (name) VALUES ('late')");
  await done('DELETE /logins/till');
  await expect(goodsOf(idle)).rejects.toMatchObject(NO_ACCESS);
  const successor = await done('POST /logins', { name: 'till', tenant: 'baker' });
  await done('POST /logins/till/rotate');
  await expect(goodsOf(idle)).rejects.toMatchObject(NO_ACCESS);
  await busy.query('COMMIT').catch(() => {});
  expect((await owner.query("SELECT FROM goods WHERE name = 'late'")).rowCount).toBe(0);
  for (const login of [old, successor]) await expect(connect(login)).rejects.toMatchObject(WRONG_PASSWORD);
});

test("logins follow their tenant's rename and go with its drop", async () => {
  const { connect, done, registered } = await open();
  const { login } = await done('POST /tenants', { name: 'cafe', id: 7, login: { name: 'till' } });
  const both = await done('POST /logins', { name: 'both', tenants: ['cafe', 'baker'] });
  await done('POST /logins', { name: 'one', tenants: ['cafe'] });
  const reaching = async (tenant) => (await done(`GET /logins?tenant=${tenant}`)).map(({ name }) => name);
  expect([await reaching('cafe'), await reaching('baker')]).toEqual([
    ['both', 'one', 'till'],
    ['baker', 'both'],
  ]);
  const session = await connect(login);
  await session.query("INSERT INTO goods (name) VALUES ('tea')");
  await done('POST /tenants/cafe/rename', { name: 'bar' });
  await done('POST /tenants', { name: 'cafe', id: 8 });
  for (const client of [session, await connect(login), await connect(both, '.bar')])
    expect(await goodsOf(client)).toEqual(['tea']);
  await expect(connect(both, '.cafe')).rejects.toMatchObject({ code: '28000' });

  await done('DELETE /tenants/bar');
  await done('POST /tenants', { name: 'bar', id: 9 });
  expect(await registered()).toMatchObject([{ name: 'both', tenants: ['baker'] }]);
  await expect(goodsOf(session)).rejects.toMatchObject(NO_ACCESS);
  await expect(connect(login)).rejects.toMatchObject(WRONG_PASSWORD);
});

test("a session keeps nothing of the tenant that takes its tenant's old name", async () => {
  const { connect, done } = await open();
  const create = async (name) =>
    (await done('POST /tenants', { name: 'cafe', isolation: 'schema', login: { name, ddl: true } })).login;
  const till = await create('till');
  const both = await done('POST /logins', { name: 'both', tenants: ['cafe', 'baker'] });
  const [bound, chooser, onPath] = [await connect(till), await connect(both), await connect(till)];
  const menu = { name: 'menu', text: 'TABLE menu' };
  await onPath.query("SET search_path = tenant_cafe; CREATE TABLE menu AS SELECT 'tea' AS dish");
  await onPath.query('PREPARE named AS TABLE tenant_cafe.menu');
  await onPath.query(menu);
  await bound.query('LISTEN news');
  await chooser.query("SET partywall.tenant = 'cafe'; LISTEN news");
  await chooser.query("SET partywall.tenant = 'baker'; LISTEN news");
  const heard = [];
  chooser.on('notification', ({ payload }) => heard.push(payload));
  const closed = once(bound, 'error');

  await done('POST /tenants/cafe/rename', { name: 'bar' });
  const successor = await connect(await create('successor'));
  await successor.query("CREATE TABLE menu AS SELECT 'FOREIGN' AS dish; NOTIFY news, 'FOREIGN'");
  await chooser.query("NOTIFY news, 'own'");
  await vi.waitFor(() => expect(heard).toEqual(['own']));
  expect(await closed).toMatchObject([{ code: '08006' }]);
  for (const query of [menu, 'TABLE menu']) expect((await onPath.query(query)).rows).toEqual([{ dish: 'tea' }]);
  expect(JSON.stringify(await onPath.query('EXECUTE named').catch(String))).not.toContain('FOREIGN');
});

test('a wrong password does not have a paused registry read, while it is being restored', async () => {
  const { connect, done, owner } = await open();
  const { login } = await done('POST /tenants', { name: 'cafe', id: 7, login: { name: 'till' } });
  const session = await connect(login);
  await done('POST /databases/main/pause');
  await owner.query('ALTER SCHEMA partywall RENAME TO away');
  await expect(connect({ name: 'stranger', password: 'x' })).rejects.toMatchObject(WRONG_PASSWORD);
  const answers = Promise.all([session, await connect(login)].map(goodsOf));
  await owner.query('ALTER SCHEMA away RENAME TO partywall');
  await done('POST /databases/main/resume');
  expect(await answers).toEqual([[], []]);
});

test('a new tenant inherits no login from one that left the config', async () => {
  const { proxy, done, registered } = await open();
  for (const tenant of ['florist', 'tailor']) await done('POST /logins', { name: `${tenant}_app`, tenant });
  await done('POST /tenants/florist/suspend');
  expect(await registered()).toHaveLength(2);
  await proxy.reload({ tenants: { baker: { id: 1 } } });
  await done('DELETE /tenants/florist');
  await done('POST /tenants', { name: 'tailor', id: 5 });
  expect(await registered()).toEqual([]);
});

test('a tenant and its login are made together or not at all', async () => {
  const { call, done, registered } = await open();
  const spec = { name: 'cafe', id: 7, login: { name: 'till' } };
  expect((await call('POST /tenants', { ...spec, login: { name: 'baker' } })).status).toBe(409);
  expect((await call('POST /tenants', { ...spec, id: 1 })).status).toBe(409);
  expect((await done('POST /tenants?dry_run=true', spec)).login).not.toHaveProperty('password');
  const insert = vi.spyOn(LoginStore.prototype, 'insert').mockRejectedValueOnce(new Error('the disk is full'));
  onTestFinished(() => insert.mockRestore());
  expect((await call('POST /tenants', spec)).status).toBe(500);
  expect((await call('GET /tenants/cafe')).status).toBe(404);
  expect(await registered()).toEqual([]);
});

test('bad input is refused with its cause', async () => {
  const { call, done, registered } = await open();
  await done('POST /logins', { name: 'till', tenant: 'baker' });
  const creating = (keys) => ['POST /logins', { name: 'new', tenant: 'baker', ...keys }];
  for (const [[request, body], status, cause] of [
    [creating({ name: 'baker' }), 409, 'in the config file'],
    [creating({ name: 'till' }), 409, 'already exists'],
    [creating({ name: 'baker.florist' }), 409, 'already means login "baker"'],
    [creating({ name: 'é'.repeat(32) }), 400, '63 bytes'],
    [creating({ tenant: 'nobody' }), 404, 'no tenant'],
    [creating({ tenant: undefined }), 400, 'either tenant or tenants'],
    [creating({ role: 'clerc' }), 400, 'the nearest is "clerk"'],
    [creating({ role: 'clerk', ddl: true }), 400, 'cannot go with role'],
    [creating({ role: 'clerk' }), 400, 'needs the attribute item'],
    [creating({ replica_reads: 'soon' }), 400, 'replica_reads'],
    [creating({ attributes: { item: '\0' } }), 400, 'attributes.item'],
    [creating({ password: 'mine' }), 400, 'password'],
    [['POST /logins/till/rotate', { grace: 'off' }], 400, 'grace'],
    [['POST /logins/baker/rotate'], 409, 'config file'],
    [['DELETE /logins/baker'], 409, 'config file'],
    [['DELETE /logins/no%00body'], 404, 'no login'],
  ])
    expect(await call(request, body)).toMatchObject({
      status,
      body: { error: { message: expect.stringContaining(cause) } },
    });
  expect(await registered()).toHaveLength(1);
});

test("it takes each of a config login's keys, but for the credentials", () => {
  const keys = Object.keys(loginSettings.out.shape).filter((key) => key !== 'password' && key !== 'jwt');
  expect(Object.keys(LOGIN_SPEC.shape).sort()).toEqual(['name', ...keys].sort());
});

test('a login is not served while the config has its name or lacks its role', async () => {
  const { proxy, connect, done, registered, configFile } = await open();
  const login = await done('POST /logins', { name: 'till', tenant: 'baker', role: 'clerk', attributes: { item: 'x' } });
  const session = await connect(login);
  for (const [changes, problem] of [
    [{ roles: {} }, 'no role "clerk"'],
    [{ logins: { till: { password: 'pw', tenant: 'baker' } } }, 'the same name'],
  ]) {
    await proxy.reload(changes);
    await expect(goodsOf(session)).rejects.toMatchObject(NO_ACCESS);
    await expect(connect(login)).rejects.toMatchObject(WRONG_PASSWORD);
    expect((await registered())[0].problem).toContain(problem);
  }
  const findings = await diagnose(loadConfig(configFile({ roles: {} })), 1000);
  expect(findings.find(({ check }) => check === 'unserved-login')).toMatchObject({ subject: 'login till' });
  await proxy.reload({});
  expect(await goodsOf(session)).toEqual([]);
});

test('unknown names look like known ones on every proxy, and share their looks at the registry', async () => {
  const { connect, done, configFile } = await open();
  const config = loadConfig(configFile());
  await done('POST /logins', { name: 'first', tenant: 'baker' });
  const directory = await TenantDirectory.open(config, { isBusy: () => false, changed() {} }, createLogger('silent'));
  onTestFinished(() => directory.close());
  const saltOf = (user, key) =>
    new Authenticator(config.logins, Buffer.from(key), directory)
      .begin(user)
      .challenge('SCRAM-SHA-256', 'n,,n=,r=nonce')
      .replace(/^r=[^,]*/, '');
  const before = saltOf('till', 'one proxy');
  await done('POST /logins', { name: 'till', tenant: 'baker' });
  await done('POST /logins/till/rotate', { grace: '1h' });
  await directory.refresh();
  expect(saltOf('till.baker', 'another')).toBe(before);

  await directory.close();
  const read = vi.spyOn(RegistryWatch.prototype, 'read');
  onTestFinished(() => read.mockRestore());
  const guess = (_, n) => expect(connect({ name: `guess${n}`, password: 'x' })).rejects.toMatchObject(WRONG_PASSWORD);
  const began = performance.now();
  await Promise.all(Array.from({ length: 40 }, guess));
  expect(read.mock.calls.length).toBeLessThanOrEqual((performance.now() - began) / 20 + 1);
});

test('a registry of the first format is migrated by the first login, even by two at once', async () => {
  const { connect, done, owner, configFile } = await open();
  await done('POST /tenants', { name: 'cafe', id: 7, metadata: { plan: 'pro' } });
  const version = async () => (await owner.query('SELECT version FROM partywall.registry')).rows[0].version;
  await done('POST /logins?dry_run=true', { name: 'till', tenant: 'cafe' });
  await done('GET /logins');
  expect(await version()).toBe(1);
  const config = loadConfig(configFile());
  const create = (name) => withRegistry(config, (it) => createLogin(config, it, { name, tenant: 'cafe' }, {}));
  for (const login of await Promise.all(['a', 'b'].map(create)))
    expect(await goodsOf(await connect(login))).toEqual([]);
  expect(await version()).toBe(4);
  expect(await done('GET /tenants/cafe')).toMatchObject({ id: '7', metadata: { plan: 'pro' } });
});

test('the commands print a password once, and the audit log has the names alone', async () => {
  const log = join(scratchFolder(), 'audit.log');
  const { connect, configFile, done } = await open({ audit_log: log });
  const file = configFile({ audit_log: log });
  async function cli(line, ...more) {
    const { status, stdout, stderr } = await runCli(['-c', file, ...line.split(' '), ...more]);
    expect([status, stderr]).toEqual([0, '']);
    return stdout;
  }
  const { login } = JSON.parse(await cli('tenant create cafe --id 7 --login till --json'));
  await connect(login);
  const printed = await cli('login create app --tenants baker,cafe --role clerk --attribute item=bread');
  const app = { name: 'app', password: /now: (\w+)/.exec(printed)[1] };
  expect(await goodsOf(await connect(app, '.baker'))).toEqual(['bread']);
  const [list, explained] = await Promise.all([
    cli('login list'),
    cli('explain --login app --tenant baker', 'TABLE goods'),
  ]);
  expect(list).toMatch(/^app +baker,cafe +registry$/m);
  expect(explained).toContain('clerk');

  await done('DELETE /logins/app');
  const actions = () =>
    readFileSync(log, 'utf8')
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line))
      .flatMap(({ action, login }) => (action ? `${action}: ${login}` : []));
  await vi.waitFor(() => expect(actions()).toEqual(['tenant create: till', 'login create: app', 'login drop: app']));
  for (const { password } of [login, app]) expect(readFileSync(log, 'utf8') + list).not.toContain(password);
});
