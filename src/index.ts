import { parseConfig } from './config/load-config.js';
import { startProxy } from './server/proxy.js';
import { createLogger } from './telemetry/log.js';

export { ConfigError } from './config/config-error.js';

/** The keys that are not spelt out here are checked at the start, like those of a file. */
type OtherKeys = { readonly [key: string]: unknown };
type Named<Value> = Readonly<Record<string, Value>>;

/** The config file's keys. `${NAME}` is not expanded, and paths are relative to the working directory. */
export interface Settings extends OtherKeys {
  readonly databases: Named<{ readonly url: string; readonly pool_size?: number } & OtherKeys>;
  readonly logins: Named<
    { readonly password?: string; readonly tenant?: string; readonly tenants?: 'all' | readonly string[] } & OtherKeys
  >;
  readonly tenants?: Named<
    { readonly id?: string | number; readonly isolation?: 'row' | 'schema' | 'database' } & OtherKeys
  >;
  readonly tables?: Named<'global' | 'hidden' | OtherKeys>;
  readonly tenant_column?: string;
}

export interface ConnectionOptions {
  /** For a login that chooses its tenant by user name. */
  readonly tenant?: string;
  /** A token, or the password behind a verifier. By default, the login's own. */
  readonly password?: string;
}

export interface Partywall {
  readonly port: number;
  readonly httpPort: number;
  connectionString(login: string, options?: ConnectionOptions): string;
  /** Ends every connection at once. */
  close(): Promise<void>;
}

const WILDCARDS: Named<string> = { '0.0.0.0': '127.0.0.1', '::': '::1' };

/** Starts a proxy in this process. Unless the settings say otherwise, it takes free loopback ports and logs nothing. */
export async function startPartywall(settings: Settings): Promise<Partywall> {
  const config = parseConfig({ listen: '127.0.0.1:0', http: '127.0.0.1:0', log_level: 'silent', ...settings });
  const proxy = await startProxy({ ...config, workers: 1 }, createLogger(config.logLevel));
  const host = WILDCARDS[config.listen.host] ?? config.listen.host;
  const address = `${host.includes(':') ? `[${host}]` : host}:${proxy.port}`;
  let closing: Promise<void> | undefined;

  function connectionString(name: string, { tenant, password }: ConnectionOptions = {}): string {
    const login = config.logins.get(name);
    if (!login) throw new Error(`there is no login "${name}" under logins`);
    const secret = password ?? (login.password?.startsWith('SCRAM-SHA-256$') ? undefined : login.password);
    if (secret === undefined) throw new Error(`login "${name}" has no plain password; pass one as { password }`);
    const user = tenant === undefined ? name : `${name}.${tenant}`;
    const [userPart, secretPart, databasePart] = [user, secret, tenant ?? 'partywall'].map(encodeURIComponent);
    return `postgres://${userPart}:${secretPart}@${address}/${databasePart}`;
  }
  return { port: proxy.port, httpPort: proxy.httpPort, connectionString, close: () => (closing ??= proxy.close()) };
}
