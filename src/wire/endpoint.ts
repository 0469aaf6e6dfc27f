import net from 'node:net';
import { userInfo } from 'node:os';
import type tls from 'node:tls';
import { type ConnectionOptions, parse } from 'pg-connection-string';
import { splitHosts } from './hosts.js';

/** One address of a Postgres server. */
export interface Host {
  readonly host: string;
  readonly port: number;
  /** Absent with `sslmode=disable`, and on a Unix socket. */
  readonly tls: { readonly required: boolean; readonly options: tls.ConnectionOptions } | undefined;
}

/** What a server connection is opened to. The pool tells endpoints apart by identity, so make each one once. */
export interface Endpoint {
  /** Any of them may be the primary. */
  readonly hosts: readonly Host[];
  readonly database: string;
  readonly user: string;
  readonly password: string | undefined;
  readonly options: string | undefined;
  /** Whether SCRAM is bound to the server's certificate, when the server offers that. */
  readonly enableChannelBinding: boolean;
}

const SSL_MODES = ['disable', 'allow', 'prefer', 'require', 'verify-ca', 'verify-full'];

/**
 * Reads a URL as libpq does. It reads the certificate files that the URL names.
 * `database` is another on the same server than the URL's.
 */
export function parseEndpoint(url: string, database?: string): Endpoint {
  const [firstUrl = url, ...otherUrls] = splitHosts(url);
  const first = parseOneHost(firstUrl);
  const user = first.user || userInfo().username;
  return {
    hosts: [first, ...otherUrls.map(parseOneHost)].map(hostOf),
    database: database ?? (first.database || user),
    user,
    password: first.password || process.env.PGPASSWORD,
    options: first.options,
    enableChannelBinding: first.channel_binding !== 'disable',
  };
}

const parseOneHost = (url: string): ConnectionOptions =>
  parse(url.replace('sslrootcert=system', 'sslmode=verify-full'), {
    useLibpqCompat: !url.includes('uselibpqcompat=true'),
  });

function hostOf(parts: ConnectionOptions): Host {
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
    tls: mode === 'disable' || host.startsWith('/') ? undefined : { required, options },
  };
}
