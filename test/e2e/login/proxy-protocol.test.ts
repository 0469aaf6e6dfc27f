import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import tls from 'node:tls';
import { serialize } from 'pg-protocol';
import { expect, onTestFinished, test } from 'vitest';
import { checkCredentials } from '../../../src/session/login/credentials.js';
import { readProxyHeader } from '../../../src/wire/proxy-header.js';
import { createCertificate } from '../../support/certificates.js';
import { scratchFolder } from '../../support/cli.js';
import { openProxiedDatabase } from '../../support/proxied-database.js';
import { query, WireClient } from '../../support/wire-client.js';

const text = (source) => Buffer.from(`PROXY TCP4 ${source} 192.0.2.1 40000 6432\r\n`);

function binary(command, family, hex) {
  const length = (hex.length / 2).toString(16).padStart(4, '0');
  return Buffer.from(`0d0a0d0a000d0a515549540a${command}${family}${length}${hex}`, 'hex');
}

const IPV4 = 'c6336407c00002019c401920';
const IPV6 = `20010db8${'0'.repeat(23)}7${'0'.repeat(31)}19c401920`;
const TLV = '040003000000';

test.each([
  [text('198.51.100.7'), '198.51.100.7'],
  [Buffer.from('PROXY TCP6 2001:DB8:0::7 ::1 1 2\r\n'), '2001:db8::7'],
  [Buffer.from('PROXY TCP6 fe80:0000:0000:0000:0000:0000:255.255.255.255%eth0 ::1 1 2\r\n'), 'fe80::ffff:ffff'],
  [Buffer.from('PROXY UNKNOWN\r\n'), undefined],
  [binary('21', '11', IPV4 + TLV), '198.51.100.7'],
  [binary('21', '21', IPV6), '2001:db8::7'],
  [binary('21', '00', ''), undefined],
  [binary('20', '11', IPV4), undefined],
])('header %# is read once all of it is there', (header, source) => {
  for (let length = 1; length < header.length; length++)
    expect(readProxyHeader(header.subarray(0, length))).toBeUndefined();
  expect(readProxyHeader(Buffer.concat([header, Buffer.from('\r\nmore')]))).toEqual({ length: header.length, source });
});

test.each([
  text('198.51.100'),
  text('::1'),
  Buffer.from('PROXY TCP4 192.0.2.1 192.0.2.1 70000 1\r\n'),
  Buffer.from(`PROXY UNKNOWN ${'x'.repeat(100)}`),
  Buffer.from('PROXIES'),
  binary('11', '11', IPV4),
  binary('21', '21', IPV4),
  binary('21', '41', IPV4),
  binary('21', '11', '00'.repeat(5000)).subarray(0, 16),
])('bad header %# is refused', (header) => expect(() => readProxyHeader(header)).toThrow('invalid PROXY header'));

test('a listed balancer names the client of a login, of TLS and of a cancel request', async () => {
  const [file, certificate] = [join(scratchFolder(), 'audit.jsonl'), await createCertificate()];
  onTestFinished(certificate.remove);
  const { open, sleepers } = await openProxiedDatabase({
    proxy_protocol: ['127.0.0.0/8', 'fd00::/8'],
    audit_log: file,
    tls: certificate.files,
  });
  const after = (header) => {
    const client = open();
    client.send(header);
    return client;
  };
  const client = await after(text('198.51.100.1')).startAs('baker');
  expect(await client.ask('TABLE unruled')).toMatch('ERROR');
  await expect(after(binary('21', '21', IPV6)).startAs('baker', { password: 'wrong' })).rejects.toThrow();

  const { socket } = after(text('198.51.100.3'));
  await new Promise((sent) => socket.removeAllListeners('data').write('', sent));
  const options = { socket, ca: certificate.cert, servername: 'localhost', ALPNProtocols: ['postgresql'] };
  await new WireClient(tls.connect(options)).startAs('baker');

  client.send(query('SELECT pg_sleep(20)'));
  await expect.poll(sleepers).toBe(1);
  const cancel = serialize.cancel(client.key.processID, client.key.secretKey);
  await once(after(Buffer.concat([binary('20', '00', ''), cancel])).socket, 'close');
  expect(await client.read()).toContain('ERROR 57014');

  const records = () => readFileSync(file, 'utf8').trim().split('\n').map(JSON.parse);
  await expect
    .poll(
      () =>
        records()
          .map(({ event, address }) => `${event} ${address}`)
          .sort(),
      { timeout: 10_000 },
    )
    .toEqual(['login 198.51.100.1', 'login 198.51.100.3', 'login 2001:db8::7', 'refusal 198.51.100.1']);
});

test('a header must come from a listed address, from no other, and in time', async () => {
  const { open, connect, proxy } = await openProxiedDatabase({ proxy_protocol: ['192.0.2.0/24'] });
  await connect();
  const stranger = open();
  stranger.send(text('198.51.100.1'));
  expect(await stranger.read()).toEqual(['FATAL 08P01', 'closed']);
  expect(stranger.lastError.message).toMatch('127.0.0.1, which is not listed in `proxy_protocol`');

  await proxy.reload({ proxy_protocol: ['127.0.0.1'] });
  await expect(connect()).rejects.toThrow('expected a PROXY header');
  await proxy.reload({ proxy_protocol: ['127.0.0.1'], timeouts: { login: '50ms' } });
  expect(await open().exchange(Buffer.from('PROXY TCP4'))).toEqual(['FATAL 08P01', 'closed']);
});

test.each([
  ['127.0.0.1', '192.0.2.1'],
  ['192.0.2.1', '127.0.0.1'],
])('a token needs TLS from %s through a balancer at %s', async (address, remoteAddress) => {
  const services = { authenticator: { resolve: () => ({ login: { name: 'users', jwt: {} } }) } };
  const newcomer = { address, client: { socket: { remoteAddress } } };
  await expect(checkCredentials(services, undefined, { newcomer, user: 'users' })).rejects.toThrow('only over TLS');
});
