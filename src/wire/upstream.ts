import { once } from 'node:events';
import net from 'node:net';
import { userInfo } from 'node:os';
import tls from 'node:tls';
import { parse } from 'pg-connection-string';
import { serialize } from 'pg-protocol';
import { type Receiver, readInto } from './fast-socket.js';
import { splitHosts } from './hosts.js';

/** Where a Postgres server is, and how to log in to it. */
export interface Upstream {
  readonly host: string;
  readonly port: number;
  readonly user: string;
  readonly password: string | undefined;
  readonly database: string;
  readonly options: string | undefined;
  /** Whether SCRAM is bound to the server's certificate, when the server offers that. */
  readonly enableChannelBinding: boolean;
  /** Absent with `sslmode=disable`, and on a Unix socket. */
  readonly tls: { readonly required: boolean; readonly options: tls.ConnectionOptions } | undefined;
  /** The URL's further hosts, any of which may be the primary. */
  readonly others: readonly Upstream[];
}

/** Each host of an upstream, as an upstream of its own. */
export const hostsOf = (upstream: Upstream): Upstream[] => [
  upstream,
  ...upstream.others.map((other) => ({ ...other, database: upstream.database })),
];

export const CONNECT_TIMEOUT_MS = 10_000;

const SSL_MODES = ['disable', 'allow', 'prefer', 'require', 'verify-ca', 'verify-full'];

/** Reads a URL as libpq does. It reads the certificate files that the URL names. */
export function parseUpstream(url: string): Upstream {
  const [first = url, ...others] = splitHosts(url);
  return { ...parseOneHost(first), others: others.map(parseOneHost) };
}

function parseOneHost(url: string): Upstream {
  const parts = parse(url.replace('sslrootcert=system', 'sslmode=verify-full'), {
    useLibpqCompat: !url.includes('uselibpqcompat=true'),
  });
  const user = parts.user || userInfo().username;
  const host = parts.host?.replace(/^\[(.*)\]$/, '$1') || 'localhost';
  const mode = String(parts.sslmode ?? (parts.ssl === true ? 'verify-full' : 'prefer'));
  if (!SSL_MODES.includes(mode)) throw new Error(`sslmode "${mode}" is not one of ${SSL_MODES.join(', ')}`);
  const required = mode !== 'allow' && mode !== 'prefer';
  const given = typeof parts.ssl === 'object' ? (parts.ssl as tls.ConnectionOptions) : {};
  const options = {
    ...given,
    ...(!required && { rejectUnauthorized: false }),
    host,
    servername: net.isIP(host) ? undefined : host,
  };
  return {
    host,
    port: Number(parts.port || 5432),
    user,
    password: parts.password || process.env.PGPASSWORD,
    database: parts.database || user,
    options: parts.options,
    enableChannelBinding: parts.channel_binding !== 'disable',
    tls: mode === 'disable' || host.startsWith('/') ? undefined : { required, options },
    others: [],
  };
}

/** Connects to the server. Its bytes go to `receive`, in a buffer that is reused after each call. */
export async function openSocket(upstream: Upstream, receive: Receiver): Promise<net.Socket> {
  const { host, port } = upstream;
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
    if (!upstream.tls || !(await offersTls(plain, upstream.tls.required, giveUp))) {
      deliver = receive;
      return plain;
    }
    deliver = () => plain.destroy();
    const secure = tls.connect({ ...upstream.tls.options, socket: plain });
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

/** The database that a URL names. Unlike `parseUpstream`, it reads no file. */
export function upstreamDatabase(url: string): string {
  const { database, user } = parse((splitHosts(url)[0] ?? url).replace(/(?<=[?&])ssl\w*=[^&]*/g, ''));
  return database || user || userInfo().username;
}
