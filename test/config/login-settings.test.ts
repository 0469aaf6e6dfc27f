import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { loadConfig } from '../../src/config/load-config.js';
import { createCertificate } from '../support/certificates.js';

const [own, foreign] = [await createCertificate(), await createCertificate()];
afterAll(() => {
  own.remove();
  foreign.remove();
});

function load(settings) {
  const file = join(own.folder, 'partywall.yaml');
  const base = { databases: { main: { url: 'postgres://db/shop' } }, tenants: { inn: { id: 1 }, Inn: { id: 2 } } };
  writeFileSync(file, JSON.stringify({ ...base, logins: {}, ...settings }));
  return loadConfig(file);
}

const tls = { cert: 'server.crt', key: 'server.key' };
const secret = 's'.repeat(32);
const provider = { issuer: 'i', audience: 'a' };

test('certificate files are found beside the config', () => {
  expect(load({ tls }).tls).toEqual({ cert: own.cert, key: own.key, required: false });
});

test.each([
  [{ cert: 'absent.crt' }, 'tls.cert: no such file'],
  [{ cert: 'server.key' }, 'tls.cert: the file does not hold a certificate'],
  [{ key: 'server.crt' }, 'tls.key: the file does not hold a private key'],
])('tls with %j is refused', (change, message) => expect(() => load({ tls: { ...tls, ...change } })).toThrow(message));

test("another certificate's key is refused", () =>
  expect(() => load({ tls: { ...tls, key: foreign.files.key } })).toThrow('is not the key of'));

test.each([
  [{ tenants: 'all' }, 'either password or jwt'],
  [{ password: 'pw', jwt: { secret } }, 'either password or jwt'],
  [{ jwt: {} }, 'either secret or jwks'],
  [{ jwt: { secret: 'short' } }, 'at least 32 bytes'],
  [{ jwt: { secret, algorithms: ['RS256'] } }, 'RS256 needs jwks'],
  [{ jwt: { secret, algorithms: ['none'] } }, 'must be one of'],
  [{ jwt: { jwks: 'https://id.test/keys' } }, 'needs issuer and audience'],
  [{ jwt: { jwks: 'http://id.test/keys', ...provider } }, 'https'],
  [{ jwt: { jwks: 'server.crt', ...provider } }, 'a set of public keys'],
  [{ jwt: { secret }, choose_by: ['user'] }, 'no effect'],
  [{ password: 'pw', tenant: 'inn', choose_by: ['user'] }, 'no effect'],
  [{ password: 'pw', tenants: ['inn'], choose_by: ['host'] }, 'host needs tls'],
  [{ password: 'pw', tenants: 'all', choose_by: ['host'] }, 'cannot tell tenant'],
])('the login %j is refused', (app, message) => expect(() => load({ logins: { app } })).toThrow(message));
