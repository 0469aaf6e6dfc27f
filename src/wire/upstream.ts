import { once } from 'node:events';
import net from 'node:net';
import { userInfo } from 'node:os';
import { parse } from 'pg-connection-string';

/** Where a Postgres server is, and how to log in to it. */
export interface Upstream {
  readonly host: string;
  readonly port: number;
  readonly user: string;
  readonly password: string | undefined;
  readonly database: string;
  readonly options: string | undefined;
}

export const CONNECT_TIMEOUT_MS = 10_000;

export function parseUpstream(url: string): Upstream {
  const parts = parse(url);
  const user = parts.user || userInfo().username;
  return {
    host: parts.host?.replace(/^\[(.*)\]$/, '$1') || 'localhost',
    port: Number(parts.port || 5432),
    user,
    password: parts.password || process.env.PGPASSWORD,
    database: parts.database || user,
    options: parts.options,
  };
}

export type Receiver = (buffer: Buffer, length: number) => void;

// Every reader copies what it keeps before it returns, so all sockets can read into one buffer.
const readBuffer = Buffer.allocUnsafeSlow(64 * 1024);

/** Connects to the server. Its bytes go to `receive`, in a buffer that is reused after each call. */
export async function openSocket({ host, port }: Upstream, receive: Receiver): Promise<net.Socket> {
  const address = host.startsWith('/') ? { path: `${host}/.s.PGSQL.${port}` } : { host, port };
  const callback = (length: number) => {
    receive(readBuffer, length);
    return true;
  };
  const socket = net.connect({
    ...address,
    noDelay: true,
    keepAlive: true,
    keepAliveInitialDelay: 30_000,
    onread: { buffer: readBuffer, callback },
  });
  socket.on('error', () => {});
  try {
    await once(socket, 'connect', { signal: AbortSignal.timeout(CONNECT_TIMEOUT_MS) });
    return socket;
  } catch (error) {
    socket.destroy();
    throw error;
  }
}
