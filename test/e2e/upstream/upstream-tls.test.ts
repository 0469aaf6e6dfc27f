import { serialize } from 'pg-protocol';
import { afterAll, expect, inject, onTestFinished, test, vi } from 'vitest';
import { connectDirectly } from '../../../src/catalog/direct-connection.js';
import { handOver, postgresAccount } from '../../../src/demo/postgres-account.js';
import { startScratchPostgres } from '../../../src/demo/scratch-postgres.js';
import { openServer } from '../../../src/pool/server-login.js';
import { SettingValues } from '../../../src/pool/settings.js';
import { parseEndpoint } from '../../../src/wire/endpoint.js';
import { createCertificate } from '../../support/certificates.js';
import { startTestProxy } from '../../support/proxy.js';

const [own, foreign] = [await createCertificate({ algorithm: 'sha384' }), await createCertificate()];
handOver(own.folder, postgresAccount());
const postgres = await startScratchPostgres({ ssl: 'on', ssl_cert_file: own.files.cert, ssl_key_file: own.files.key });
afterAll(async () => {
  await postgres.stop();
  own.remove();
  foreign.remove();
});

const ROOTS = { own: `&sslrootcert=${own.files.cert}`, foreign: `&sslrootcert=${foreign.files.cert}`, no: '' };
const urlFor = (mode, root = 'no', host = '127.0.0.1', base = postgres.ownerUrl) =>
  base.replace('127.0.0.1', host).replace('disable', mode + ROOTS[root]);

/** How the pool's connection and a direct one each turn out. */
function outcomes(url) {
  async function pooled() {
    const server = await openServer(parseEndpoint(url), SettingValues.NONE);
    server.close();
    return 'encrypted' in server.socket ? 'encrypted' : 'plain';
  }
  async function direct() {
    const client = await connectDirectly(url);
    const { rows } = await client.query('SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()');
    await client.end();
    return rows[0].ssl ? 'encrypted' : 'plain';
  }
  return Promise.all([pooled, direct].map((connect) => connect().catch(() => 'refused')));
}

test.each([
  ['disable', 'no', '127.0.0.1', 'plain'],
  ['allow', 'no', '127.0.0.1', 'encrypted'],
  ['prefer', 'no', '127.0.0.1', 'encrypted'],
  ['require', 'no', '127.0.0.1', 'encrypted'],
  ['require', 'foreign', '127.0.0.1', 'refused'],
  ['verify-ca', 'own', '127.0.0.1', 'encrypted'],
  ['verify-ca', 'foreign', '127.0.0.1', 'refused'],
  ['verify-full', 'own', 'localhost', 'encrypted'],
  ['verify-full', 'own', '127.0.0.1', 'refused'],
  ['verify-full', 'no', 'localhost', 'refused'],
])('sslmode=%s with %s root, at %s, is %s', async (mode, root, host, outcome) => {
  expect(await outcomes(urlFor(mode, root, host))).toEqual([outcome, outcome]);
});

test.each([
  ['prefer', 'plain'],
  ['require', 'refused'],
])('sslmode=%s to a server without TLS is %s', async (mode, outcome) => {
  expect(await outcomes(urlFor(mode, 'no', '127.0.0.1', inject('postgres').ownerUrl))).toEqual([outcome, outcome]);
});

test('the login is bound to the certificate', async () => {
  const sent = vi.spyOn(serialize, 'sendSASLInitialResponseMessage');
  onTestFinished(() => sent.mockRestore());
  (await openServer(parseEndpoint(urlFor('require')), SettingValues.NONE)).close();
  expect(sent.mock.calls.map(([mechanism]) => mechanism)).toEqual(['SCRAM-SHA-256-PLUS']);
});

test('large results and timeouts work over TLS', async () => {
  const settings = { tenants: { baker: { id: 1 } }, timeouts: { statement: '2s' } };
  const proxy = await startTestProxy({ url: urlFor('verify-full', 'own', 'localhost'), name: 'postgres' }, settings);
  onTestFinished(() => proxy.close());
  const client = await proxy.connect('baker');
  expect((await client.query("SELECT repeat('x', 3000000) AS text")).rows[0].text).toHaveLength(3_000_000);
  await expect(client.query('SELECT pg_sleep(20)')).rejects.toMatchObject({ code: '57014' });
});
