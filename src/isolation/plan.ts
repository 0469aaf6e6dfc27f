import type { CopyIn } from './copy/copy-in.js';
import type { Definition } from './ddl/definition.js';

/** What the planner makes of one message's SQL text. Plain data, so it can be cached and cross threads. */
export type Outcome = Plan | Batch | Refusal;

/** One statement, or none, made safe for any tenant of its scope. */
export interface Plan {
  readonly kind: 'plan';
  readonly command: Command;
  /** The rewritten text. It has no final semicolon and does not end inside a comment, so plans can be joined. */
  readonly segments: readonly Segment[];
  readonly slots: readonly Slot[];
  /** The highest `$n` in the client's text. */
  readonly parameters: number;
  /** Values that the client gave for a tenant column. The text ignores them; a wrong one must still be an error. */
  readonly checks: readonly TenantCheck[];
  /** What the statement does to the session when it succeeds. */
  readonly effects: readonly Effect[];
  /** The command tag to report, when the text is a stand-in for the client's statement. */
  readonly tag: string | undefined;
  /** What Postgres would have said of the client's statement, ahead of that tag. */
  readonly notices?: readonly Notice[] | undefined;
  /** The relations that it reads or writes, as `schema.name`. */
  readonly tables: readonly string[];
  /** An ASCII statement that Postgres must parse first, and never runs. It fails once the catalog no longer fits the plan. */
  readonly assumptions?: string | undefined;
  readonly secrecy: Secrecy;
  /** It holds a literal such as `'now'`, which Postgres freezes at Parse, so a prepared copy cannot be shared. */
  readonly freezesTime: boolean;
  /** It may advance a sequence: it writes, or calls `nextval` or a volatile trusted function. */
  readonly drawsSequences: boolean;
  /** It calls a volatile trusted function, which could change a setting unseen. */
  readonly runsOpaqueCode: boolean;
  /** It may run a trusted function or a trigger, whose own plans stay on the server connection. */
  readonly runsCode?: boolean | undefined;
  /** ASCII statements that run just before and after it, in its transaction. The client sees only their errors. */
  readonly before: readonly string[];
  /** One that is a list of segments has holes, and may hold a role's condition in any characters. */
  readonly after: readonly (string | readonly Segment[])[];
  /** Present for COPY FROM STDIN. */
  readonly copyIn: CopyIn | undefined;
  /** The client's prepared statement that it executes, which must first be prepared as `EXECUTED_STATEMENT`. */
  readonly executes: string | undefined;
  /** The PREPARE of that statement. The session adds it, as the planner does not know the client's statements. */
  readonly preparation?: string;
  /** Under `hardened`, it runs as the upstream role, since it is something that the tenants' role cannot do. */
  readonly asOwner: boolean;
  /** Under `hardened: code`, it runs as the upstream role, since it can run none of the database's code. */
  readonly exemption?: Exemption | undefined;
  /**
   * Only this role, the tenant's own, makes it safe, so it may go only to a connection that is logged in as that role.
   * If it `isWork`, it may run any code and leave anything in the session, whatever its effects say.
   */
  readonly heldBy?: string | undefined;
  readonly cursor?: CursorUse | undefined;
  /** Its RETURNING is the proxy's own, there to check the new rows, so the client is sent none of it. */
  readonly hidesRows: boolean;
  /** It calls `lastval` or `currval`. */
  readonly readsSequences: boolean;
  /** It is a SELECT that only reads, and needs nothing run around it, so it leaves nothing for a commit to do. */
  readonly onlyReads: boolean;
  /** It is a read that a standby answers as the primary would. */
  readonly fitsReplica: boolean;
  /** A standby can run it in a READ ONLY transaction, though what it tells of the server is then the standby's. */
  readonly runsOnStandby: boolean;
  /** Present when the proxy could answer it alone. */
  readonly answer?: Answer | undefined;
  readonly directives?: Directives | undefined;
}

export type Notice = Pick<Refusal, 'code' | 'message'>;

export interface Exemption {
  /** The oids of the tables that it can change. They had no trigger when the catalog was read. */
  readonly written: readonly number[];
}

/** A FETCH and a MOVE both `run` their cursor. CLOSE ALL has no name. */
export type CursorUse =
  | { readonly kind: 'declare'; readonly name: string; readonly held: boolean }
  | { readonly kind: 'run'; readonly name: string }
  | { readonly kind: 'close'; readonly name: string | undefined };

/**
 * Which of a statement's errors and notices could quote a value that the login may not see. Each takes in the last.
 * - `casts`: it filters rows, and Postgres may add a cast to any comparison.
 * - `values`: an expression that prints its input may run before a filter.
 * - `code`: so may a function that the proxy does not read.
 */
export const Secrecy = { none: 0, casts: 1, values: 2, code: 3 } as const;
export type Secrecy = (typeof Secrecy)[keyof typeof Secrecy];

export const stricter = (one: Secrecy, other: Secrecy): Secrecy => (other > one ? other : one);

export interface Answer {
  readonly tag: string;
  /** The names of its one row's text columns. Each holds the value that the effect in the same place sets. */
  readonly columns: readonly string[];
}

/** What a statement's comments and names ask for. It is the same in every scope. */
export interface Directives {
  readonly tenant?: string;
  readonly timeout?: string;
  /** The tenants' schemas that it names. */
  readonly schemas: readonly string[];
}

/** The server's name for the statement that an EXECUTE runs. */
export const EXECUTED_STATEMENT = 'partywall executed';

export type Command =
  | 'select'
  | 'insert'
  | 'update'
  | 'delete'
  | 'merge'
  | 'truncate'
  | 'copy'
  | 'call'
  | 'explain'
  | 'cursor'
  | 'prepare'
  | 'execute'
  | 'ddl'
  | 'transaction'
  | 'setting'
  | 'empty';

const QUERIES: ReadonlySet<Command> = new Set(['select', 'insert', 'update', 'delete', 'merge']);

/** Whether Postgres plans it as a query, and so lets it take parameters anywhere and caches its plan. */
export const isQuery = ({ command }: Plan): boolean => QUERIES.has(command);

/** Whether it reads or writes anything, and so depends on the tenant's context and counts against its time. */
export const isWork = ({ command }: Plan): boolean =>
  command !== 'transaction' && command !== 'setting' && command !== 'empty';

/** Several statements in one text. Each is planned alone, in the scope that the earlier ones leave. */
export interface Batch {
  readonly kind: 'batch';
  /** `offset` counts characters (code points) from the start of the whole text. */
  readonly statements: readonly { readonly text: string; readonly offset: number }[];
}

export interface Refusal {
  readonly kind: 'refusal';
  readonly code: string;
  /** The metric label. */
  readonly reason: RefusalReason;
  readonly message: string;
  readonly detail?: string;
  readonly hint?: string;
  /** As in Postgres: counts characters, from 1. */
  readonly position?: number;
  /** It rests on a name that the catalog lacks, so a fresher catalog might let the statement through. */
  readonly unknownName?: true;
  readonly directives?: Directives | undefined;
}

export type RefusalReason =
  | 'syntax'
  | 'too_large'
  | 'limit'
  | 'role'
  | 'unknown_name'
  | 'no_rule'
  | 'hidden'
  | 'read_only'
  | 'no_tenant'
  | 'other_tenant'
  | 'function'
  | 'setting'
  | 'statement'
  | 'unsupported'
  | 'unverified';

/** `origin` is where the segment stands in the client's text, in characters from 0. */
export type Segment =
  | { readonly kind: 'copied' | 'added'; readonly text: string; readonly origin: number }
  | { readonly kind: 'hole'; readonly slot: number; readonly origin: number };

/** A value that differs between the clients that share a plan. It goes out as `'value'::type` or `$n::type`. */
export interface Slot {
  readonly value:
    | { readonly kind: 'tenant-id' | 'namespace' }
    | { readonly kind: 'setting' | 'attribute'; readonly name: string }
    | { readonly kind: 'session'; readonly name: SessionFact };
  /** Qualified SQL, such as `pg_catalog.int4`, or `UNTYPED`. */
  readonly type: string;
}

/**
 * What only the proxy knows of a client: its process id, whether its `pg_cancel_backend` found a client, and as JSON
 * its names for the database, its prepared statements and its cursors' texts.
 */
export type SessionFact = 'pid' | 'databases' | 'cancelled' | 'statements' | 'cursors';

/** The type of a slot that gets no cast, and takes its type from where it stands. */
export const UNTYPED = '';

/** A value known without asking Postgres. `number` counts from 1, as in `$1`. */
export type Operand =
  | { readonly kind: 'constant'; readonly value: string | null }
  | { readonly kind: 'parameter'; readonly number: number };

export interface TenantCheck {
  readonly operand: Operand;
  /** How to compare it with the tenant's id. */
  readonly family: 'integer' | 'uuid' | 'text';
  readonly table: string;
  readonly column: string;
  readonly allowsNull?: boolean | undefined;
}

export type Effect =
  /** What it leaves undefined, the defaults decide. */
  | {
      readonly kind: 'begin';
      readonly hasOptions: boolean;
      readonly readOnly?: boolean | undefined;
      readonly isolation?: string | undefined;
    }
  | { readonly kind: 'commit' | 'rollback'; readonly chain: boolean }
  | { readonly kind: 'savepoint' | 'release' | 'rollback-to'; readonly name: string }
  | SettingEffect
  | { readonly kind: 'reset-all' }
  | { readonly kind: 'create-temporary'; readonly name: string; readonly types: readonly number[] }
  | { readonly kind: 'drop-temporary'; readonly name: string | undefined }
  /** It may leave something on the server that cannot follow the client to another. */
  | { readonly kind: 'pin' }
  /** It may remove such a thing. */
  | { readonly kind: 'unpin' }
  | { readonly kind: 'prepare'; readonly name: string; readonly sql: string; readonly types: readonly number[] }
  | { readonly kind: 'deallocate'; readonly name: string | undefined }
  /** It changes the tenant's own objects. The session adds the entries to `Scope.defined` until the catalog has them. */
  | { readonly kind: 'define'; readonly entries: readonly (readonly [key: string, Definition])[] }
  | { readonly kind: 'listen'; readonly channel: string }
  | { readonly kind: 'unlisten'; readonly channel: string | undefined }
  /** With a message, the session sends it. Without, the text calls `pg_notify`. */
  | { readonly kind: 'notify'; readonly message: { readonly channel: string; readonly payload: string } | undefined }
  | { readonly kind: 'cancel'; readonly pid: Operand }
  | { readonly kind: 'manage'; readonly change: TenantChange }
  /** It is valid only outside a transaction block. */
  | { readonly kind: 'discard-all' };

/** `optional` stands for IF [NOT] EXISTS. */
export type TenantChange = { readonly tenant: string } & (
  | { readonly action: 'create'; readonly optional: boolean | undefined }
  | { readonly action: 'rename'; readonly to: string }
  | { readonly action: 'drop'; readonly optional: boolean | undefined; readonly cascade: boolean }
);

/** SET, RESET or `set_config`. A NULL value resets. */
export interface SettingEffect {
  readonly kind: 'set';
  readonly name: Operand;
  /** Absent when only Postgres can tell it. A setting that the proxy holds is then refused. */
  readonly value: Operand | undefined;
  /** Absent when only Postgres can tell it. */
  readonly local: Operand | undefined;
}
