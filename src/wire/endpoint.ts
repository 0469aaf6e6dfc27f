import net from 'node:net';
import { userInfo } from 'node:os';
import { readParameters, requiresTls, type SslMode, type UrlParameters } from './url-parameters.js';

/** One address of a Postgres server. */
export interface Host {
  /** What its certificate and the password file call it, or the folder of its Unix socket. */
  readonly host: string;
  /** What is dialled: `hostaddr`, or else the same. */
  readonly address: string;
  readonly port: number;
}

/**
 * What a server connection is opened to. The pool tells endpoints apart by identity, so make each one once.
 * `{ ...endpoint, database, user, password }` is another login on the same server, with the same protection.
 */
export interface Endpoint {
  readonly hosts: readonly Host[];
  readonly database: string;
  readonly user: string;
  /** Without one, each login looks in the password file. */
  readonly password: string | undefined;
  /** The user is a tenant's own role, which can change its password and defaults. */
  readonly isTenant?: true;
  readonly sslMode: SslMode;
  /** The ways in which the server may ask for the password. */
  readonly authMethods: readonly string[];
  /** For each host. Undefined leaves it to the caller. */
  readonly connectTimeoutMs: number | undefined;
  /** Undefined turns keepalives off. */
  readonly keepAliveMs: number | undefined;
  /** The rest, as written. */
  readonly parameters: Omit<UrlParameters, 'host' | 'hostaddr' | 'port' | 'dbname' | 'user' | 'password'>;
}

const AUTH_METHODS = ['none', 'password', 'md5', 'scram-sha-256', 'gss', 'sspi', 'oauth'];
const LONGEST_TIMER_MS = 2 ** 31 - 1;

export const isUnixSocket = ({ address }: Host): boolean => address.startsWith('/');

/**
 * Reads a URL as libpq does, and throws if it asks for what cannot be given. Certificates and the password file are
 * read later, for each connection. `database` is another on the same server than the URL's.
 */
export function parseEndpoint(url: string, database?: string): Endpoint {
  const { host, hostaddr, port, dbname, user = userInfo().username, password, ...parameters } = readParameters(url);
  const hosts = hostsOf(host?.split(','), hostaddr?.split(','), port?.split(','));
  if (parameters.requirepeer && hosts.some(isUnixSocket))
    throw new Error("requirepeer is not supported: Node cannot ask who owns a socket's other end");
  const timeout = wholeNumber(parameters, 'connect_timeout');
  const idle = Math.max(wholeNumber(parameters, 'keepalives_idle') ?? 30, 0);
  return {
    hosts,
    database: database ?? dbname ?? user,
    user,
    password,
    sslMode: sslModeOf(parameters),
    authMethods: authMethodsOf(parameters.require_auth?.split(',') ?? []),
    connectTimeoutMs:
      timeout === undefined ? undefined : Math.min(timeout > 0 ? timeout * 1000 : Infinity, LONGEST_TIMER_MS),
    keepAliveMs: wholeNumber(parameters, 'keepalives') === 0 ? undefined : idle * 1000,
    parameters,
  };
}

function hostsOf(names: string[] | undefined, addresses: string[] | undefined, ports = ['']): Host[] {
  const places = addresses ?? names ?? [''];
  if (names && names.length !== places.length) throw new Error('host and hostaddr must be lists of one length');
  if (ports.length !== 1 && ports.length !== places.length) throw new Error('give one port, or one for each host');
  return places.map((_, index) => {
    const address = addresses?.[index];
    if (address && !net.isIP(address)) throw new Error('hostaddr must be a numeric address');
    const host = names?.[index] || address || 'localhost';
    const port = (ports[index] ?? ports[0]) || '5432';
    if (!/^\s*\d+\s*$/.test(port) || Number(port) < 1 || Number(port) > 65_535)
      throw new Error('a port must be from 1 to 65535');
    return { host, address: address || host, port: Number(port) };
  });
}

function sslModeOf({ sslmode, sslrootcert, sslnegotiation }: UrlParameters): SslMode {
  // Anyone can get a certificate from a public authority, so only the name in it proves something.
  if (sslrootcert === 'system') return 'verify-full';
  if (sslnegotiation !== 'direct') return sslmode ?? 'prefer';
  if (sslmode && !requiresTls(sslmode)) throw new Error('sslnegotiation=direct needs sslmode=require or stricter');
  return sslmode ?? 'verify-full';
}

function authMethodsOf(listed: string[]): string[] {
  const negated = listed.every((method) => method.startsWith('!'));
  const methods = negated ? listed.map((method) => method.slice(1)) : listed;
  if (!methods.every((method) => AUTH_METHODS.includes(method)))
    throw new Error(`require_auth must list some of ${AUTH_METHODS.join(', ')}, with ! before all or none`);
  return AUTH_METHODS.filter((method) => methods.includes(method) !== negated);
}

function wholeNumber(parameters: UrlParameters, name: keyof UrlParameters): number | undefined {
  const text = parameters[name];
  if (text === undefined) return undefined;
  if (!/^\s*[+-]?\d{1,9}\s*$/.test(text)) throw new Error(`${name} must be a whole number`);
  return Number(text);
}
