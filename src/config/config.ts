/** The config after validation: defaults filled in, durations in milliseconds, `Infinity` for `off`. */
export interface Config {
  readonly listen: Address;
  readonly http: Address;
  readonly tls: TlsConfig | undefined;
  /** The load balancers, whose connections begin with a PROXY header. */
  readonly proxyProtocol?: readonly AddressRange[] | undefined;
  /** In the file's order. The first is the default. */
  readonly databases: ReadonlyMap<string, DatabaseConfig>;
  readonly rules: Rules;
  /** The default for tenants. */
  readonly isolation: Isolation;
  /** The default for tenants. */
  readonly ownRole: boolean;
  readonly tenants: ReadonlyMap<string, TenantConfig>;
  readonly logins: ReadonlyMap<string, LoginConfig>;
  readonly timeouts: Timeouts;
  readonly limits: Limits;
  /** Without it, the admin API is off. */
  readonly adminToken: string | undefined;
  /** The absolute path of the folder that holds `shared/` and `tenant/`. */
  readonly migrations: string | undefined;
  /** How many processes serve clients. */
  readonly workers: number;
  readonly logLevel: LogLevel;
  /** The audit log's absolute path. Without it, audit records go to the main log. */
  readonly auditLog?: string | undefined;
  /** How many tenants get a metric label of their own. */
  readonly tenantLabels: number;
}

export interface Address {
  readonly host: string;
  readonly port: number;
}

export interface AddressRange {
  readonly network: string;
  readonly prefix: number;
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
  /** The URLs of its streaming standbys. */
  readonly replicas?: readonly string[];
  readonly poolSize: number;
  /** The database that a database tenant's is copied from. */
  readonly template?: string | undefined;
  /** How long an unused connection, or a tenant's unused database, stays open. */
  readonly idleTimeout: number;
  readonly connectionLifetime: number;
}

/** The part of the config that decides how SQL is rewritten. Plain data, so it can cross to a worker thread. */
export interface Rules {
  readonly tenantColumn: string;
  /** Clients see tables as if they had no tenant column. Ask `seenColumns`. */
  readonly hidesTenantColumn?: boolean;
  /** A vector search of a shared table may use an approximate index, and come back short. */
  readonly searchesApproximately?: boolean;
  readonly schemaPrefix: string;
  readonly sharedSchemas: readonly string[];
  /** Keyed as written: `name` or `schema.name`. */
  readonly tables: ReadonlyMap<string, TableRule>;
  /** As written: `name` or `schema.name`. */
  readonly trustedFunctions: ReadonlySet<string>;
  readonly roles?: ReadonlyMap<string, Role>;
  /** Postgres enforces the rules too. */
  readonly hardened: boolean;
  /** Under `hardened: code`: it does so only where the database's own code can run. */
  readonly bindsOnlyCode?: boolean;
}

export type TableRule =
  /** `writers` are the logins that may write it. */
  | { readonly kind: 'global'; readonly writers?: readonly string[] }
  | { readonly kind: 'hidden' }
  /** With `shared`, every tenant also reads the rows in which the column is NULL. */
  | { readonly kind: 'column'; readonly column: string; readonly shared?: boolean }
  /** A row belongs to whoever owns the row that the foreign key on these columns points to. */
  | { readonly kind: 'through'; readonly columns: readonly string[] };

export const ACTIONS = ['select', 'insert', 'update', 'delete'] as const;

export type Action = (typeof ACTIONS)[number];

/** What a role may do with one table. */
export interface Grant {
  readonly allow: readonly Action[];
  /** SQL, in which `:name` stands for an attribute of the login. */
  readonly where: string | undefined;
  readonly hide: readonly string[];
}

/** The only tables that it opens, keyed as written: `name` or `schema.name`. */
export type Role = ReadonlyMap<string, Grant>;

export const ISOLATIONS = ['row', 'schema', 'database'] as const;
export type Isolation = (typeof ISOLATIONS)[number];

export interface TenantConfig {
  readonly name: string;
  /** A value of the tenant column, as text. A schema tenant needs one only to use shared tables. */
  readonly id: string | undefined;
  readonly isolation: Isolation;
  /** A key of `databases`. */
  readonly database: string;
  /** Overrides the config's. See `wantsRole`. */
  readonly ownRole?: boolean;
  readonly timeouts: Partial<Timeouts>;
  readonly limits: Partial<Limits>;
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
  /** For each attribute, the claim that holds it. */
  readonly attributes?: ReadonlyMap<string, string>;
  readonly algorithms: readonly string[];
  readonly disconnectOnExpiry: boolean;
}

export interface LoginAccess {
  readonly name: string;
  /** Only a login of the registry has one. Another that is made under the same name gets another. */
  readonly id?: string;
  /** The password before a rotation, and the time at which it stops working. */
  readonly former?: { readonly verifier: string; readonly until: number };
  /** It may run DDL on what is the tenant's own. */
  readonly ddl: boolean;
  /** The catalogs call a schema tenant's schema `public`. */
  readonly asPublic?: boolean;
  /** CREATE, ALTER and DROP SCHEMA act on tenants. */
  readonly manageTenants?: boolean;
  /** The lag, in milliseconds, with which its reads may run on a replica. 0 is `fresh`; without it they never do. */
  readonly replicaReads?: number;
  readonly role?: string | undefined;
  /** For its role's conditions, as text. */
  readonly attributes?: ReadonlyMap<string, string>;
  /** Some table's rule names it as a writer. */
  readonly isWriter?: boolean;
  /** Until it chooses a tenant, it reads every tenant's shared rows. */
  readonly crossTenant?: boolean;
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
  readonly transaction: number;
  readonly idleInTransaction: number;
  /** The first that matches a statement sets its timeout. */
  readonly rules: readonly TimeoutRule[];
  readonly login: number;
  /** How long open transactions get to finish after SIGTERM. */
  readonly shutdown: number;
  /** How long a database stays paused if nobody resumes it. */
  readonly pause: number;
  /** How long open transactions get to finish once it is paused. */
  readonly pauseDrain: number;
}

export const STATEMENT_KINDS = [
  'select',
  'insert',
  'update',
  'delete',
  'merge',
  'truncate',
  'copy',
  'call',
  'explain',
  'cursor',
  'execute',
  'ddl',
] as const;

export interface TimeoutRule {
  /** As written: `name` or `schema.name`. Using any one of them is a match. */
  readonly tables?: readonly string[] | undefined;
  readonly kinds?: readonly string[] | undefined;
  readonly statement: number;
}

/** For each tenant. */
export interface Limits {
  readonly connections: number;
  /** How many server connections it may hold. Without it, all but one of the pool's. */
  readonly concurrentStatements: number | undefined;
  readonly statementsPerSecond: number;
  readonly queueLength: number;
  readonly queueWait: number;
  /** Bytes of SQL text in one message. */
  readonly statementSize: number;
  /** Bytes that the proxy holds for it, over all its connections. */
  readonly memory: number;
  /** Bytes in any other single message. */
  readonly messageSize: number;
  /** Connections that have not logged in yet. */
  readonly pendingLogins: number;
}

export type LogLevel = 'debug' | 'info' | 'warn' | 'error' | 'silent';
