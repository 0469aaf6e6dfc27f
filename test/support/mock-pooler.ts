import { once } from 'node:events';
import net from 'node:net';
import pg from 'pg';
import { onTestFinished } from 'vitest';

const READY = Buffer.from('Z\0\0\0\x05I', 'latin1');
const LOGGED_IN = Buffer.from('R\0\0\0\x08\0\0\0\0K\0\0\0\x0c\x7f\0\0\x01\0\0\0\0', 'latin1');
const SSL_REQUEST = 80877103;

function parameterStatus(name, value) {
  const body = Buffer.from(`${name}\0${value}\0`);
  return Buffer.concat([Buffer.from([83, 0, 0, 0, body.length + 4]), body]);
}

/**
 * A pooler in front of `url`, which makes up its cancel keys and drops startup parameters. In `session` mode a client
 * keeps its backend. In `latest` and `rotating`, a backend goes back whenever it is idle, and they differ in which is
 * lent next.
 */
export async function startMockPooler(url, mode, size = 8) {
  const sockets = new Set<net.Socket>();
  const idle: net.Socket[] = [];
  for (let count = 0; count < size; count += 1) {
    const client = new pg.Client(url).on('error', () => {});
    await client.connect();
    idle.push(client.connection.stream.removeAllListeners('data'));
    sockets.add(client.connection.stream);
  }

  const server = net.createServer((client) => {
    sockets.add(client.on('error', () => {}));
    let backend: net.Socket | undefined;
    let isLoggedIn = false;
    const giveBack = () => {
      if (backend) idle.push(backend.removeAllListeners('data'));
      backend = undefined;
    };
    client.on('close', giveBack).on('data', (bytes) => {
      if (!isLoggedIn) {
        isLoggedIn = bytes.readInt32BE(4) !== SSL_REQUEST;
        const reported = parameterStatus('standard_conforming_strings', 'on');
        return client.write(isLoggedIn ? Buffer.concat([LOGGED_IN, reported, READY]) : 'N');
      }
      if (bytes[0] === 'X'.charCodeAt(0)) return client.end();
      backend ??= (mode === 'rotating' ? idle.shift() : idle.pop())?.on('data', (reply) => {
        client.write(reply);
        if (mode !== 'session' && reply.subarray(-READY.length).equals(READY)) giveBack();
      });
      return backend?.write(bytes);
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return { url: Object.assign(new URL(url), { port: server.address().port }).href };
}
