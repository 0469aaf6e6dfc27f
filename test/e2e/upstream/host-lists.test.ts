import { once } from 'node:events';
import net from 'node:net';
import { expect, inject, onTestFinished, test } from 'vitest';
import { connectDirectly } from '../../../src/catalog/direct-connection.js';
import { openServer } from '../../../src/pool/server-login.js';
import { SettingValues } from '../../../src/pool/settings.js';
import { parseEndpoint } from '../../../src/wire/endpoint.js';
import { startOwnPostgres } from '../../support/own-postgres.js';

const listing = (url, ports, query) => `${url}&host=${ports.map(() => '127.0.0.1')}&port=${ports}&${query}`;

/** The port at which the pool's connection and a direct one each arrive, or their errors. */
function arrivals(url) {
  async function pooled() {
    const server = await openServer(parseEndpoint(url), SettingValues.NONE);
    server.close();
    return server.host.port;
  }
  async function direct() {
    const client = await connectDirectly(url);
    const { rows } = await client.query('SELECT inet_server_port() AS port').finally(() => client.end());
    return rows[0].port;
  }
  return Promise.all([pooled, direct].map((connect) => connect().catch((error) => error.message)));
}

/** A server that answers whatever it gets with these bytes. */
async function startMock(answer) {
  const server = net.createServer((socket) => socket.on('error', () => {}).on('data', () => socket.write(answer)));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return server.address().port;
}

test('target_session_attrs picks the host', async () => {
  const { primary, addStandby } = await startOwnPostgres('SELECT');
  const [writer, reader] = [primary.port, (await addStandby()).port];
  const readOnly = '&options=-c%20default_transaction_read_only%3Don';
  for (const [ports, wanted, arrival] of [
    [[reader, writer], 'any', reader],
    [[reader, writer], 'primary', writer],
    [[reader, writer], 'read-write', writer],
    [[writer, reader], 'standby', reader],
    [[writer, reader], 'read-only', reader],
    [[writer, reader], 'prefer-standby', reader],
    [[writer], 'prefer-standby', writer],
    [[writer], `read-only${readOnly}`, writer],
    [[writer], `read-write${readOnly}`, 'no host in the URL is read-write'],
    [[reader], 'primary', 'no host in the URL is a primary'],
  ]) {
    const url = listing(primary.url, ports, `target_session_attrs=${wanted}`);
    expect(await arrivals(url), wanted).toEqual([arrival, arrival]);
  }
});

test('connect_timeout gives up on a silent host, and goes on to the next', async () => {
  const { ownerUrl } = inject('postgres');
  const port = Number(new URL(ownerUrl).port);
  expect(await arrivals(listing(ownerUrl, [await startMock(''), port], 'connect_timeout=2'))).toEqual([port, port]);
});

test.each([
  ['is ready without authenticating', 'Z\0\0\0\x05I', 'the server skipped the authentication'],
  [
    'gives up SCRAM half way',
    'R\0\0\0\x17\0\0\0\x0aSCRAM-SHA-256\0\0R\0\0\0\x08\0\0\0\0',
    'the server broke off the authentication',
  ],
  ['speaks HTTP', 'HTTP/1.1 400 Bad Request\r\n\r\n', 'the answer is not from a Postgres server'],
])('a server that %s is refused', async (_, answer, message) => {
  const url = `postgres://u:pw@127.0.0.1:${await startMock(answer)}?sslmode=disable&require_auth=scram-sha-256`;
  expect(await arrivals(url)).toEqual([message, message]);
});
