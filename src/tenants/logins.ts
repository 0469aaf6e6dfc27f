import type { Config, LoginConfig } from '../config/config.js';
import { ConfigError } from '../config/config-error.js';
import { parseLogin } from '../config/lone-login.js';

/** A login's keys in the config file's spelling, without its password. */
export interface LoginSettings {
  readonly tenant?: string | undefined;
  readonly tenants?: 'all' | readonly string[] | undefined;
  readonly [key: string]: unknown;
}

/** A row of `partywall.logins`. */
export interface LoginRow {
  readonly name: string;
  readonly id: string;
  readonly settings: LoginSettings;
  readonly verifier: string;
  /** With the same salt, since SCRAM offers only one. */
  readonly former_verifier: string | null;
  readonly former_until: string | null;
}

export const reaches = ({ access }: LoginConfig, tenant: string): boolean =>
  access.kind === 'bound' ? access.tenant === tenant : access.tenants === 'all' || access.tenants.has(tenant);

/** The one look-up of logins: the config's, then the registry's. Those are checked on first use, as there can be many. */
export class Logins {
  readonly #built = new WeakMap<LoginRow, LoginConfig | string>();
  readonly #config: Config;
  readonly #rows: ReadonlyMap<string, LoginRow>;
  readonly #onProblem: ((login: string, cause: string) => void) | undefined;

  /** It follows changes to `rows`. */
  constructor(config: Config, rows: ReadonlyMap<string, LoginRow>, onProblem?: (login: string, cause: string) => void) {
    this.#config = config;
    this.#rows = rows;
    this.#onProblem = onProblem;
  }

  /** The same object until the login or the config changes. Undefined for one that is not served. */
  get(name: string): LoginConfig | undefined {
    const row = this.#rows.get(name);
    const login = this.#config.logins.get(name) ?? (row && this.#build(row));
    return typeof login === 'string' ? undefined : login;
  }

  /** Every name once, the config's first. With `tenant`, only the logins that may act for it. */
  *names(tenant?: string): Generator<string> {
    const { logins } = this.#config;
    for (const login of logins.values()) if (tenant === undefined || reaches(login, tenant)) yield login.name;
    for (const { name, settings } of this.#rows.values()) {
      const { tenant: bound, tenants } = settings;
      const isWanted = tenant === undefined || bound === tenant || tenants === 'all' || tenants?.includes(tenant);
      if (isWanted && !logins.has(name)) yield name;
    }
  }

  /** Why the config keeps this login of the registry from being served, if it does. */
  problemWith(row: LoginRow): string | undefined {
    if (this.#config.logins.has(row.name)) return 'the config has a login of the same name';
    const login = this.#build(row);
    return typeof login === 'string' ? login : undefined;
  }

  #build(row: LoginRow): LoginConfig | string {
    const login = this.#built.get(row) ?? this.#parse(row);
    this.#built.set(row, login);
    return login;
  }

  #parse({ name, id, settings, verifier, former_verifier, former_until }: LoginRow): LoginConfig | string {
    try {
      const login = parseLogin(name, { ...settings, password: verifier }, this.#config);
      if (former_verifier === null || former_until === null) return { ...login, id };
      return { ...login, id, former: { verifier: former_verifier, until: Date.parse(former_until) } };
    } catch (error) {
      if (!(error instanceof ConfigError)) throw error;
      this.#onProblem?.(name, error.message);
      return error.message;
    }
  }
}
