import { once } from 'node:events';
import { createServer } from 'node:http';
import { exportJWK, generateKeyPair, SignJWT } from 'jose';
import { afterEach, expect, onTestFinished, test, vi } from 'vitest';
import { Authenticator } from '../../src/auth/authenticator.js';
import { claimAt } from '../../src/auth/claims.js';
import { parseConfig } from '../../src/config/load-config.js';

const [MINUTE, HOUR] = [60_000, 3_600_000];

async function createKey(kid) {
  const { publicKey, privateKey } = await generateKeyPair('ES256');
  const sign = (claims = {}, header = { kid }) =>
    new SignJWT({ tenant: 'baker', iss: 'shop', aud: 'db', exp: 4e9, ...claims })
      .setProtectedHeader({ alg: 'ES256', ...header })
      .sign(privateKey);
  return { jwk: { ...(await exportJWK(publicKey)), kid }, sign };
}
const [first, second, third] = await Promise.all(['first', 'second', 'third'].map(createKey));

afterEach(() => vi.restoreAllMocks());

/** A login whose provider publishes `keys`, unless `answer` is set. */
async function loginWithProvider(keys) {
  const provider = { keys, answer: undefined, fetches: 0, warnings: [] };
  const server = createServer((_, response) => {
    provider.fetches += 1;
    if (provider.answer) provider.answer(response);
    else response.end(JSON.stringify({ keys: provider.keys.map(({ jwk }) => jwk) }));
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  const jwt = { jwks: `http://127.0.0.1:${server.address().port}/`, issuer: 'shop', audience: 'db' };
  const load = () => parseConfig({ databases: { main: { url: 'postgres://db' } }, logins: { web: { jwt } } }).logins;
  let logins = load();
  let authenticator = new Authenticator(logins);
  let now = 0;
  vi.spyOn(performance, 'now').mockImplementation(() => now);
  const log = { warn: (fields) => provider.warnings.push(fields) };
  return Object.assign(provider, {
    admits: async (token) => 'tenant' in (await authenticator.verifyToken(logins.get('web').jwt, await token, log)),
    pass(ms) {
      now += ms;
    },
    reload() {
      logins = load();
      authenticator = authenticator.withLogins(logins);
    },
  });
}

test.each([
  ['an error', (response) => response.writeHead(503).end()],
  ['a page', (response) => response.end('<html>')],
  ['other JSON', (response) => response.end('{}')],
  ['a reset', (response) => response.destroy()],
])('keys outlast a reload and a day of a provider that answers with %s', async (_, answer) => {
  const web = await loginWithProvider([first]);
  expect(await web.admits(first.sign())).toBe(true);
  web.answer = answer;
  web.reload();
  expect(await web.admits(first.sign())).toBe(true);
  expect(web.warnings).toHaveLength(1);
  web.pass(23 * HOUR);
  expect([await web.admits(first.sign()), await web.admits(second.sign())]).toEqual([true, false]);
  web.pass(HOUR);
  expect(await web.admits(first.sign())).toBe(false);
  web.answer = undefined;
  web.pass(1000);
  expect(await web.admits(first.sign())).toBe(true);
});

test('a login with a known key does not wait out a silent provider', async () => {
  const web = await loginWithProvider([first]);
  await web.admits(first.sign());
  web.answer = () => {};
  web.pass(HOUR);
  expect(await web.admits(first.sign())).toBe(true);
  expect(web).toMatchObject({ fetches: 2, warnings: [] });
});

test.each([
  ['ten minutes', (web) => web.pass(10 * MINUTE)],
  ['a reload', (web) => web.reload()],
])('a withdrawn key stops working after %s', async (_, wait) => {
  const web = await loginWithProvider([first, second]);
  expect(await web.admits(first.sign())).toBe(true);
  web.keys = [second];
  await wait(web);
  expect([await web.admits(first.sign()), await web.admits(second.sign())]).toEqual([false, true]);
});

test.each([
  ['with', undefined],
  ['without', {}],
])('a new key is fetched for a token %s kid, at most every 30 s', async (_, header) => {
  const web = await loginWithProvider([first]);
  await web.admits(first.sign());
  web.keys = [first, second];
  expect([await web.admits(second.sign({}, header)), web.fetches]).toEqual([false, 1]);
  web.pass(30_000);
  expect([await web.admits(second.sign({}, header)), web.fetches]).toEqual([true, 2]);
});

test('a token without kid is tried with each key, and its claims are still checked', async () => {
  const web = await loginWithProvider([first, second]);
  const tokens = [first.sign({}, {}), second.sign({}, {}), third.sign({}, {}), second.sign({ aud: 'other' }, {})];
  expect(await Promise.all(tokens.map(web.admits))).toEqual([true, true, false, false]);
});

test('clocks may differ by 30 s', async () => {
  const web = await loginWithProvider([first]);
  const now = Math.floor(Date.now() / 1000);
  const times = [{ exp: now - 15 }, { nbf: now + 15 }, { exp: now - 31 }, { nbf: now + 45 }];
  expect(await Promise.all(times.map((claims) => web.admits(first.sign(claims))))).toEqual([true, true, false, false]);
});

test.each([
  ['org.id', { org: { id: 1 } }, 1],
  ['org.id', { 'org.id': 1, org: { id: 2 } }, 1],
  ['https://shop.test/org', { 'https://shop.test/org': 1 }, 1],
  ['https://shop.test/app.org.id', { 'https://shop.test/app': { org: { id: 1 } } }, 1],
  ['org.length', { org: 'text' }, undefined],
  ['org.length', { org: [1] }, undefined],
  ['org.id', { org: null }, undefined],
  ['constructor.name', {}, undefined],
])('the claim %s of %j is %s', (path, claims, value) => expect(claimAt(claims, path)).toBe(value));
