import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { exportJWK, exportSPKI, generateKeyPair, SignJWT, UnsecuredJWT } from 'jose';
import { afterAll, expect, onTestFinished, test, vi } from 'vitest';
import { isLoopback } from '../../../src/wire/loopback.js';
import { createDatabase } from '../../support/postgres.js';
import { startTestProxy } from '../../support/proxy.js';
import { startupPacket, WireClient } from '../../support/wire-client.js';

vi.mock('../../../src/wire/loopback.js', { spy: true });

const secret = 'a secret that is long enough for HMAC';
const { publicKey, privateKey } = await generateKeyPair('ES256');
const keySet = JSON.stringify({ keys: [await exportJWK(publicKey)] });
const folder = mkdtempSync(join(tmpdir(), 'partywall-jwks-'));
writeFileSync(join(folder, 'keys.json'), keySet);
const provider = createServer((_, response) => response.end(keySet)).listen(0, '127.0.0.1');
await once(provider, 'listening');

const login = (jwt, rest = {}) => ({ password: null, jwt: { issuer: 'shop', audience: 'db', ...jwt }, ...rest });
const database = await createDatabase();
const proxy = await startTestProxy(database, {
  tenants: { baker: { id: 1 }, florist: { id: 2 }, 7: { id: 7 } },
  logins: {
    web: login({ secret }),
    narrow: login({ secret, claim: 'org' }, { tenants: ['florist'] }),
    nested: login({ secret, claim: 'org.name' }),
    brief: login({ secret, disconnect_on_expiry: true }),
    file: login({ jwks: join(folder, 'keys.json') }),
    url: login({ jwks: `http://127.0.0.1:${provider.address().port}/keys` }),
  },
});
afterAll(async () => {
  provider.close();
  await proxy.close();
  await database.drop();
  rmSync(folder, { recursive: true });
});

const GOOD = { tenant: 'baker', iss: 'shop', aud: 'db', exp: 4e9 };
const sign = (claims = {}, key = Buffer.from(secret), alg = 'HS256') =>
  new SignJWT({ ...GOOD, ...claims }).setProtectedHeader({ alg }).sign(key);

/** The session's tenant, or the code that refused it. */
async function outcome(user, token) {
  const client = await proxy.connect(user, { password: await token }).catch((error) => error);
  return client.code ?? (await client.query("SELECT current_setting('partywall.tenant') AS name")).rows[0].name;
}

test("a token's claim names the tenant", async () => {
  expect(await outcome('web', sign({ padding: 'x'.repeat(20_000) }))).toBe('baker');
  expect(await outcome('web', sign({ tenant: 7 }))).toBe('7');
  expect(await outcome('narrow', sign({ org: 'florist' }))).toBe('florist');
  expect(await outcome('nested', sign({ org: { name: 'florist' } }))).toBe('florist');
});

test('a connection ends with its token only where the login asks for that', async () => {
  const password = await sign({ exp: Date.now() / 1000 + 600 });
  const [brief, lasting, renewed] = await Promise.all([
    proxy.connect('brief', { password }),
    proxy.connect('web', { password }),
    proxy.connect('brief', { password: await sign() }),
  ]);
  const ended = once(brief, 'error');
  const { now } = Date;
  const clock = vi.spyOn(Date, 'now').mockImplementation(() => now() + 700_000);
  onTestFinished(() => clock.mockRestore());
  // A reload makes each session look at its token again.
  await proxy.reload({});
  expect(await ended).toMatchObject([{ code: '28000', severity: 'FATAL' }]);
  for (const client of [lasting, renewed]) expect((await client.query('SELECT 1')).rowCount).toBe(1);
});

test('a token binds its session', async () => {
  const client = await proxy.connect('web', { password: await sign() });
  for (const sql of ["SET partywall.tenant = 'florist'", "/*partywall_tenant='florist'*/ SELECT 1"])
    await expect(client.query(sql)).rejects.toMatchObject({ code: '42501' });
  expect(await outcome('web.florist', sign())).toBe('28000');
});

test("a tenant that is unknown or not the login's is refused", async () => {
  expect(await outcome('web', sign({ tenant: 'nobody' }))).toBe('28000');
  expect(await outcome('narrow', sign({ org: 'baker' }))).toBe('28000');
});

test.each([
  ['has expired', 'web', () => sign({ exp: 1 })],
  ['never expires', 'web', () => sign({ exp: undefined })],
  ['has another issuer', 'web', () => sign({ iss: 'other' })],
  ['has another audience', 'web', () => sign({ aud: 'other' })],
  ['names a list of tenants', 'web', () => sign({ tenant: ['baker'] })],
  ['names no tenant', 'narrow', () => sign()],
  ['was signed with another secret', 'narrow', () => sign({ org: 'florist' }, Buffer.from(`${secret}!`))],
  ['is not signed', 'file', () => new UnsecuredJWT(GOOD).encode()],
  ['uses the public key as a secret', 'file', async () => sign({}, Buffer.from(await exportSPKI(publicKey)))],
  ['is no token', 'url', () => secret],
])('a token that %s fails as a wrong password does', async (_, user, token) => {
  expect(await outcome(user, token())).toBe('28P01');
});

test.each(['file', 'url'])('public keys can come from a %s', async (user) => {
  expect(await outcome(user, sign({}, privateKey, 'ES256'))).toBe('baker');
});

test('a remote client without TLS is not asked for its token', async () => {
  const addresses = ['127.0.0.9', '::1', '::ffff:127.0.0.1', '192.0.2.1', '::ffff:192.0.2.1', ''];
  expect(addresses.filter((address) => isLoopback(address))).toEqual(addresses.slice(0, 3));
  vi.mocked(isLoopback).mockReturnValueOnce(false);
  expect(await WireClient.open(proxy.port).exchange(startupPacket({ user: 'web' }))).toEqual(['FATAL 28000', 'closed']);
});
