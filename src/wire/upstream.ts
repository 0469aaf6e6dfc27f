import { once } from 'node:events';
import net from 'node:net';
import { userInfo } from 'node:os';
import tls from 'node:tls';
import { parse } from 'pg-connection-string';
import { serialize } from 'pg-protocol';
import type { Host } from './endpoint.js';
import { type Receiver, readInto } from './fast-socket.js';
import { splitHosts } from './hosts.js';

export const CONNECT_TIMEOUT_MS = 10_000;

/** Connects to the server. Its bytes go to `receive`, in a buffer that is reused after each call. */
export async function openSocket(server: Host, receive: Receiver): Promise<net.Socket> {
  const { host, port } = server;
  const address = host.startsWith('/') ? { path: `${host}/.s.PGSQL.${port}` } : { host, port };
  let deliver: Receiver = (buffer, length) => plain.emit('answer', buffer.toString('latin1', 0, length));
  const plain = net.connect({
    ...address,
    noDelay: true,
    keepAlive: true,
    keepAliveInitialDelay: 30_000,
    onread: readInto((buffer, length) => deliver(buffer, length)),
  });
  const giveUp = new AbortController();
  const timer = setTimeout(() => giveUp.abort(new Error('the server did not answer in time')), CONNECT_TIMEOUT_MS);
  plain.on('error', () => {}).once('close', () => giveUp.abort(new Error('the server closed the connection')));
  try {
    await once(plain, 'connect', giveUp);
    if (!server.tls || !(await offersTls(plain, server.tls.required, giveUp))) {
      deliver = receive;
      return plain;
    }
    deliver = () => plain.destroy();
    const secure = tls.connect({ ...server.tls.options, socket: plain });
    secure.on('error', () => {}).on('data', (chunk: Buffer) => receive(chunk, chunk.length));
    await once(secure, 'secureConnect', giveUp);
    return secure;
  } catch (error) {
    plain.destroy();
    throw error instanceof Error && error.name === 'AbortError' ? error.cause : error;
  } finally {
    clearTimeout(timer);
  }
}

async function offersTls(socket: net.Socket, required: boolean, { signal }: AbortController): Promise<boolean> {
  socket.write(serialize.requestSsl());
  const [answer] = await once(socket, 'answer', { signal });
  // Anything after the one byte would have come in plain text, from whoever is on the path.
  if (answer !== 'S' && answer !== 'N') throw new Error('the server gave an invalid answer to the request for TLS');
  if (answer === 'N' && required) throw new Error('the server does not support TLS, which sslmode requires');
  return answer === 'S';
}

/** The database that a URL names. Unlike `parseEndpoint`, it reads no file. */
export function upstreamDatabase(url: string): string {
  const { database, user } = parse((splitHosts(url)[0] ?? url).replace(/(?<=[?&])ssl\w*=[^&]*/g, ''));
  return database || user || userInfo().username;
}
