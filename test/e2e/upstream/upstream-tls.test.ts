import { execFileSync } from 'node:child_process';
import { copyFileSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { serialize } from 'pg-protocol';
import { afterAll, afterEach, expect, inject, onTestFinished, test, vi } from 'vitest';
import { connectDirectly } from '../../../src/catalog/direct-connection.js';
import { handOver, postgresAccount } from '../../../src/demo/postgres-account.js';
import { startScratchPostgres } from '../../../src/demo/scratch-postgres.js';
import { openServer } from '../../../src/pool/server-login.js';
import { SettingValues } from '../../../src/pool/settings.js';
import { parseEndpoint } from '../../../src/wire/endpoint.js';
import { createCertificate } from '../../support/certificates.js';
import { scratchFolder } from '../../support/cli.js';
import { runOn } from '../../support/own-postgres.js';
import { startTestProxy } from '../../support/proxy.js';

const [issuer, foreign] = [await createCertificate({ name: 'issuer' }), await createCertificate()];
const own = await createCertificate({ algorithm: 'sha384', ca: { cert: issuer.cert, key: issuer.key } });
for (const { folder } of [own, foreign]) handOver(folder, postgresAccount());
const postgres = await startScratchPostgres({
  ssl: 'on',
  ssl_cert_file: own.files.cert,
  ssl_key_file: own.files.key,
  ssl_ca_file: foreign.files.cert,
  ssl_max_protocol_version: 'TLSv1.2',
  unix_socket_directories: own.folder,
});
afterEach(() => vi.unstubAllEnvs());
afterAll(async () => {
  await postgres.stop();
  for (const { remove } of [issuer, own, foreign]) remove();
});

/** Each role's line in pg_hba.conf. `localhost` is the name in the client's certificate. */
const ROLES = {
  trusted: 'host trust',
  clear: 'host password',
  only_tls: 'hostnossl reject',
  only_plain: 'hostssl reject',
  localhost: 'hostssl cert',
};
const [{ hba_file: hba }] = await runOn(postgres.superuserUrl, 'SHOW hba_file');
const lines = Object.entries(ROLES).map(([role, line]) => `${line.replace(' ', ` all ${role} 127.0.0.1/32 `)}\n`);
writeFileSync(hba, lines.join('') + readFileSync(hba, 'utf8'));
const loadedAt = async () => (await runOn(postgres.superuserUrl, 'SELECT pg_conf_load_time()::text AS at'))[0].at;
const started = await loadedAt();
const creations = Object.keys(ROLES).map((role) => `CREATE ROLE ${role} LOGIN PASSWORD 'pw';`);
await runOn(postgres.superuserUrl, `${creations.join('')} SELECT pg_reload_conf()`);
while ((await loadedAt()) === started);

const ROOTS = { own: `&sslrootcert=${issuer.files.cert}`, foreign: `&sslrootcert=${foreign.files.cert}`, no: '' };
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
  ['allow', 'no', '127.0.0.1', 'plain'],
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

const urlAs = (role, query) => `postgres://${role}:pw@127.0.0.1:${postgres.port}/postgres?${query}`;
const expectOutcome = async (url, outcome) => expect(await outcomes(url)).toEqual([outcome, outcome]);

test.each([
  ['only_tls', 'sslmode=allow', 'encrypted'],
  ['only_tls', 'sslmode=disable', 'refused'],
  ['only_plain', 'sslmode=prefer', 'plain'],
  ['only_plain', 'sslmode=require', 'refused'],
  ['trusted', 'sslmode=prefer&ssl_min_protocol_version=TLSv1.3', 'plain'],
  ['trusted', 'sslmode=require&ssl_min_protocol_version=TLSv1.3', 'refused'],
  ['trusted', 'sslmode=verify-ca', 'refused'],
  ['trusted', 'sslrootcert=system&host=localhost', 'refused'],
  ['trusted', 'sslmode=verify-full&sslrootcert=ROOT&host=a.db.test&hostaddr=127.0.0.1', 'encrypted'],
  ['trusted', 'sslmode=verify-full&sslrootcert=ROOT&host=other.test&hostaddr=127.0.0.1', 'refused'],
  ['trusted', 'require_auth=none', 'encrypted'],
  ['trusted', 'require_auth=scram-sha-256', 'refused'],
  ['trusted', 'require_auth=!none', 'refused'],
  ['clear', 'require_auth=password,md5', 'encrypted'],
  ['clear', 'require_auth=!password', 'refused'],
  ['only_tls', 'require_auth=scram-sha-256&channel_binding=require', 'encrypted'],
  ['only_plain', 'channel_binding=require', 'refused'],
  ['trusted', 'channel_binding=require', 'refused'],
  ['clear', 'channel_binding=require', 'refused'],
  ['localhost', 'sslmode=require', 'refused'],
  ['localhost', 'sslmode=require&CERTIFICATE&sslcertmode=require', 'encrypted'],
  ['localhost', 'sslmode=require&CERTIFICATE&sslcertmode=disable', 'refused'],
  ['trusted', 'sslmode=require&sslcertmode=require', 'refused'],
  ['only_plain', 'CERTIFICATE&sslcertmode=require', 'refused'],
  ['only_plain', 'sslmode=require&host=SOCKET', 'plain'],
])('%s with %s is %s', (role, query, outcome) => {
  const files = query
    .replace('ROOT', issuer.files.cert)
    .replace('CERTIFICATE', `sslcert=${foreign.files.cert}&sslkey=${copyOfKey()}`)
    .replace('SOCKET', own.folder);
  return expectOutcome(urlAs(role, files), outcome);
});

function copyOfKey() {
  const file = join(scratchFolder(), 'client.key');
  writeFileSync(file, foreign.key, { mode: 0o600 });
  return file;
}

test('direct TLS works from Postgres 17 on', () =>
  expectOutcome(
    urlAs('trusted', 'sslmode=require&sslnegotiation=direct'),
    postgres.version < 170_000 ? 'refused' : 'encrypted',
  ));

test('the files in the home folder are used unasked', async () => {
  const home = scratchFolder();
  vi.stubEnv('HOME', home);
  mkdirSync(join(home, '.postgresql'));
  writeFileSync(join(home, '.pgpass'), '127.0.0.1:*:*:only_tls:pw', { mode: 0o600 });
  const url = urlAs('only_tls', 'sslmode=require').replace(':pw', '');
  copyFileSync(foreign.files.cert, join(home, '.postgresql/root.crt'));
  await expectOutcome(url, 'refused');
  copyFileSync(issuer.files.cert, join(home, '.postgresql/root.crt'));
  await expectOutcome(url, 'encrypted');
});

test('a revoked certificate is refused', async () => {
  const cwd = scratchFolder();
  writeFileSync(
    join(cwd, 'ca.cnf'),
    '[ca]\ndefault_ca=own\n[own]\ndatabase=index\ndefault_md=sha256\ndefault_crl_days=1',
  );
  writeFileSync(join(cwd, 'index'), '');
  const signer = ['ca', '-config', 'ca.cnf', '-cert', issuer.files.cert, '-keyfile', issuer.files.key];
  const authority = (...args) => execFileSync('openssl', [...signer, ...args], { cwd, stdio: 'pipe' });
  const url = `${urlFor('verify-ca', 'own')}&sslcrl=${join(cwd, 'list')}`;
  authority('-gencrl', '-out', 'list');
  await expectOutcome(url, 'encrypted');
  authority('-revoke', own.files.cert);
  authority('-gencrl', '-out', 'list');
  await expectOutcome(url, 'refused');
});

test.each([
  'sslrootcert=/absent',
  'sslrootcert=/dev/null',
  `sslrootcert=${issuer.files.cert}&sslcrl=/absent`,
  `sslrootcert=${issuer.files.cert}&sslcrl=/dev/null`,
])('a file that cannot be used is not passed over, case %#', (files) =>
  expectOutcome(urlAs('trusted', `sslmode=require&${files}`), 'refused'),
);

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
