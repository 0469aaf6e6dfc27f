/** The config after validation: defaults filled in, durations in milliseconds, `Infinity` for `off`. */
export interface Config {
  readonly listen: Address;
  readonly http: Address;
  readonly tls: TlsConfig | undefined;
  /** In the file's order. The first is the default. */
  readonly databases: ReadonlyMap<string, DatabaseConfig>;
  readonly rules: Rules;
  /** The default for tenants. */
  readonly isolation: Isolation;
  readonly tenants: ReadonlyMap<string, TenantConfig>;
  readonly logins: ReadonlyMap<string, LoginConfig>;
  readonly timeouts: Timeouts;
  readonly limits: Limits;
  /** Without it, the admin API is off. */
  readonly adminToken: string | undefined;
  /** The absolute path of the folder that holds `shared/` and `tenant/`. */
  readonly migrations: string | undefined;
  readonly logLevel: LogLevel;
  /** How many tenants get a metric label of their own. */
  readonly tenantLabels: number;
}

export interface Address {
  readonly host: string;
  readonly port: number;
}

export interface TlsConfig {
  /** The files' text, in PEM form. */
  readonly cert: string;
  readonly key: string;
  readonly required: boolean;
}

export interface DatabaseConfig {
  readonly name: string;
  readonly url: string;
  readonly poolSize: number;
  /** How long an unused connection, or a tenant's unused database, stays open. */
  readonly idleTimeout: number;
}

/** The part of the config that decides how SQL is rewritten. Plain data, so it can cross to a worker thread. */
export interface Rules {
  readonly tenantColumn: string;
  readonly schemaPrefix: string;
  readonly sharedSchemas: readonly string[];
  /** Keyed as written: `name` or `schema.name`. */
  readonly tables: ReadonlyMap<string, TableRule>;
  /** As written: `name` or `schema.name`. */
  readonly trustedFunctions: ReadonlySet<string>;
  /** Postgres enforces the rules too. */
  readonly hardened: boolean;
}

export type TableRule =
  { readonly kind: 'global' } | { readonly kind: 'hidden' } | { readonly kind: 'column'; readonly column: string };

export type Isolation = 'row' | 'schema' | 'database';

export interface TenantConfig {
  readonly name: string;
  /** A value of the tenant column, as text. A schema tenant needs one only to use shared tables. */
  readonly id: string | undefined;
  readonly isolation: Isolation;
  /** A key of `databases`. */
  readonly database: string;
  readonly timeouts: Partial<Timeouts>;
}

export type LoginConfig = LoginAccess & Credential;

/** A password is plain text or a SCRAM verifier. */
export type Credential =
  { readonly password: string; readonly jwt?: never } | { readonly password?: never; readonly jwt: JwtConfig };

export interface JwtConfig {
  readonly keys:
    | { readonly kind: 'secret'; readonly secret: string }
    | { readonly kind: 'url'; readonly url: string }
    | { readonly kind: 'set'; readonly keys: readonly object[] };
  readonly issuer: string | undefined;
  readonly audience: string | undefined;
  /** The claim that holds the tenant's name. */
  readonly claim: string;
  readonly algorithms: readonly string[];
}

export interface LoginAccess {
  readonly name: string;
  /** It may run DDL on what is the tenant's own. */
  readonly ddl: boolean;
  readonly access:
    | { readonly kind: 'bound'; readonly tenant: string }
    | {
        readonly kind: 'chooses';
        readonly tenants: 'all' | ReadonlySet<string>;
        readonly ways: ReadonlySet<ChoiceWay>;
      };
}

export const CHOICE_WAYS = ['user', 'setting', 'comment', 'search_path', 'schema', 'host', 'database'] as const;

export type ChoiceWay = (typeof CHOICE_WAYS)[number];

export interface Timeouts {
  readonly statement: number;
  /** Without it, a client can only shorten its timeout. */
  readonly statementMax: number | undefined;
  readonly idleInTransaction: number;
  readonly login: number;
}

export interface Limits {
  /** Bytes of SQL text in one message. */
  readonly statementSize: number;
  /** Bytes in any other single message. */
  readonly messageSize: number;
  /** Connections that have not logged in yet. */
  readonly pendingLogins: number;
}

export type LogLevel = 'debug' | 'info' | 'warn' | 'error' | 'silent';
