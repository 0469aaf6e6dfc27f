import { createHash, X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import net from 'node:net';
import { serialize } from 'pg-protocol';
import { afterAll, expect, onTestFinished, test } from 'vitest';
import { serverEndPoint } from '../../../src/wire/channel-binding.js';
import { createCertificate } from '../../support/certificates.js';
import { createDatabase } from '../../support/postgres.js';
import { startTestProxy } from '../../support/proxy.js';
import { query, startupPacket, WireClient } from '../../support/wire-client.js';

const certificate = await createCertificate({ algorithm: 'sha384' });
const database = await createDatabase();
const proxy = await startTestProxy(database, {
  tls: { ...certificate.files, require: true },
  tenants: { baker: { id: 1 }, Florist: { id: 2 }, tailor: { id: 3 } },
  logins: { baker: { tenant: 'baker' }, app: { tenants: ['baker', 'Florist'], choose_by: ['host', 'user'] } },
});
afterAll(async () => {
  await proxy.close();
  await database.drop();
  certificate.remove();
});

const ssl = { ca: certificate.cert, servername: 'localhost' };
const address = { host: '127.0.0.1', port: proxy.port };

function directTls(options = {}) {
  const client = WireClient.openTls(proxy.port, { ...ssl, ...options });
  onTestFinished(() => client.end());
  return client;
}

const loggedIn = () => directTls().startAs('baker');

async function tenantAt(user, servername) {
  const client = await proxy.connect(user, { ssl: { ...ssl, servername, checkServerIdentity() {} } });
  return (await client.query("SELECT current_setting('partywall.tenant') AS name")).rows[0].name;
}

test('a driver logs in with channel binding, and large messages pass', async () => {
  const client = await proxy.connect('baker', { ssl, enableChannelBinding: true });
  const text = 'x'.repeat(2_000_000);
  expect((await client.query('SELECT $1::text AS text', [text])).rows).toEqual([{ text }]);
  const raw = directTls();
  raw.send(startupPacket({ user: 'baker' }));
  expect((await raw.next()).mechanisms).toEqual(['SCRAM-SHA-256-PLUS', 'SCRAM-SHA-256']);
});

test.each([
  ['rsa', 'sha1', 'sha256'],
  ['rsa', 'sha512', 'sha512'],
  ['ec', 'sha256', 'sha256'],
])('a certificate signed by %s with %s is bound by %s', async (keyType, algorithm, hash) => {
  const { cert, remove } = await createCertificate({ keyType, algorithm });
  remove();
  const { raw } = new X509Certificate(cert);
  expect(serverEndPoint(raw)).toEqual(createHash(hash).update(raw).digest());
});

test('plain text is refused where TLS is required', () =>
  expect(proxy.connect('baker')).rejects.toMatchObject({ code: '28000' }));

test('direct TLS works, but only with ALPN', async () => {
  expect(await (await loggedIn()).ask('SELECT 7')).toBe('7');
  expect(await directTls({ ALPNProtocols: undefined }).read()).toEqual(['FATAL 08P01', 'closed']);
  expect((await directTls({ ALPNProtocols: ['h2'] }).read()).at(-1)).toBe('closed');
});

test('TLS cannot be asked for inside TLS', async () => {
  expect(await directTls().exchange(serialize.requestSsl())).toEqual(['FATAL 08P01', 'closed']);
});

test('a packet sent along with the request for TLS is refused', async () => {
  const lines = await WireClient.open(proxy.port).exchange(serialize.requestSsl(), startupPacket({ user: 'baker' }));
  expect(lines).toEqual(['FATAL 08P01', 'closed']);
});

test('plain text in place of the handshake gets no login', async () => {
  const socket = net.connect(address).on('error', () => {});
  socket.write(serialize.requestSsl());
  expect(String(await once(socket, 'data'))).toBe('S');
  const client = new WireClient(socket);
  expect(await client.exchange(startupPacket({ user: 'baker' }))).toEqual(['closed']);
});

test.each([
  ['in plain text', () => WireClient.open(proxy.port)],
  ['over TLS', directTls],
])('a statement can be cancelled %s', async (_, open) => {
  const client = await loggedIn();
  client.send(query('SELECT pg_sleep(20)'));
  const sleeping = "SELECT FROM pg_stat_activity WHERE wait_event = 'PgSleep' AND datname = current_database()";
  await expect.poll(async () => (await database.owner.query(sleeping)).rowCount, { timeout: 10_000 }).toBe(1);
  await open().exchange(serialize.cancel(client.key.processID, client.key.secretKey));
  expect(await client.read()).toContain('ERROR 57014');
});

test('a host name chooses a tenant, whatever its case', async () => {
  expect(await tenantAt('app', 'florist.db.test')).toBe('Florist');
  expect(await tenantAt('app.baker', 'BAKER.db.test')).toBe('baker');
  expect(await tenantAt('baker', 'florist.db.test')).toBe('baker');
});

test.each([
  ['app', 'tailor.db.test'],
  ['app', 'nobody.db.test'],
  ['app.baker', 'florist.db.test'],
])('%s at %s is refused', (user, host) => expect(tenantAt(user, host)).rejects.toMatchObject({ code: '28000' }));
