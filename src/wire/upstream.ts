import { once } from 'node:events';
import net from 'node:net';
import tls from 'node:tls';
import { serialize } from 'pg-protocol';
import { type Endpoint, type Host, isUnixSocket } from './endpoint.js';
import { tlsOptions } from './upstream-tls.js';
import { requiresTls } from './url-parameters.js';

/** The server offered TLS, and the two sides could not agree on it. */
export class HandshakeFailed extends Error {}

export interface Dial {
  readonly endpoint: Endpoint;
  readonly host: Host;
  /** Whether to ask for TLS. Where `sslmode` requires it, it is asked for in any case. */
  readonly encrypt: boolean;
  readonly signal: AbortSignal;
}

/** Connects to the server, with no less protection than `sslmode` asks for. As in libpq, a Unix socket has no TLS. */
export async function openSocket({ endpoint, host, encrypt, signal }: Dial): Promise<net.Socket> {
  signal.throwIfAborted();
  const { address, port } = host;
  const { sslMode, keepAliveMs, parameters } = endpoint;
  const plain = net.connect({
    ...(isUnixSocket(host) ? { path: `${address}/.s.PGSQL.${port}` } : { host: address, port }),
    noDelay: true,
    keepAlive: keepAliveMs !== undefined,
    keepAliveInitialDelay: keepAliveMs,
  });
  const giveUp = new AbortController();
  const abort = () => giveUp.abort(signal.reason);
  signal.addEventListener('abort', abort);
  plain.on('error', () => {}).once('close', () => giveUp.abort(new Error('the server closed the connection')));
  try {
    await once(plain, 'connect', giveUp);
    if (isUnixSocket(host) || !(encrypt || requiresTls(sslMode))) return plain;
    const direct = parameters.sslnegotiation === 'direct';
    if (!direct && !(await offersTls(plain, requiresTls(sslMode), giveUp))) return plain;
    const secure = tls.connect({ ...tlsOptions(endpoint, host), socket: plain }).on('error', () => {});
    await once(secure, 'secureConnect', giveUp).catch((cause: Error) => {
      throw cause.name === 'AbortError' ? cause : new HandshakeFailed(cause.message, { cause });
    });
    if (direct && secure.alpnProtocol !== 'postgresql') throw new Error('the server does not support direct TLS');
    return secure;
  } catch (error) {
    plain.destroy();
    throw error instanceof Error && error.name === 'AbortError' ? error.cause : error;
  } finally {
    signal.removeEventListener('abort', abort);
  }
}

async function offersTls(socket: net.Socket, required: boolean, { signal }: AbortController): Promise<boolean> {
  socket.write(serialize.requestSsl());
  const answer = String(await once(socket, 'data', { signal }));
  // Anything after the one byte would have come in plain text, from whoever is on the path.
  if (answer !== 'S' && answer !== 'N') throw new Error('the server gave an invalid answer to the request for TLS');
  if (answer === 'N' && required) throw new Error('the server does not support TLS, which sslmode requires');
  return answer === 'S';
}
