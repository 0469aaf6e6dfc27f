import { type Answer, isQuery, ownSchemaOf, type Plan } from '../../isolation/index.js';
import { textBytes } from '../../memory/text-bytes.js';
import type { SettingValues } from '../../pool/settings.js';
import type { ServerStatement } from '../../pool/statement-cache.js';
import { portableShape } from '../../wire/backend-messages.js';
import type { Bind } from '../../wire/bind.js';
import type { Encoding } from '../../wire/encoding.js';
import type { Run } from './run.js';

export interface SettledTypes {
  readonly types: readonly number[];
  /** Those among them that the catalog knew. */
  readonly catalogued: readonly number[];
  readonly database: string;
  readonly schema: string | undefined;
  /** The plan that they were inferred for. While it stands, the statement can be shared without declaring them. */
  inferredFor: Plan | undefined;
}

export interface Form {
  readonly plan: Plan;
  readonly statement: ServerStatement;
}

/** A statement that a client has prepared. It is planned again at each use, as the tenant or the rules may change. */
export interface ClientStatement {
  readonly name: string;
  readonly sql: string;
  /** Its parameters' types as the client declared them, and as Postgres first completed them. */
  readonly types: readonly number[];
  settled: SettledTypes | undefined;
  /** The client's settings when it was parsed; undefined if they were not known. */
  readonly parsedUnder: SettingValues | undefined;
  /** For `pg_prepared_statements`: when it was made, and the PREPARE that made it, if one did. */
  readonly madeAt: number;
  readonly written: string | undefined;
  /** The batch that parsed it. */
  readonly batch: number;
  /** The result that the client was promised, and for which database and tenant's schema. */
  promised: { readonly shape: string; readonly database: string; readonly schema: string | undefined } | undefined;
  /** Its last forms on a server: one that clients with the same `planKey` share, and one that is its own. */
  shared: (Form & { readonly planKey: string }) | undefined;
  own: Form | undefined;
  /** The batch in which it was last parsed on a server. */
  reparsedIn: number;
  /** Its Parse failed or was skipped, so it never existed. */
  failed: boolean;
  /** The size of the plan that it last ran with. */
  planBytes: number;
}

export function newStatement(
  name: string,
  sql: string,
  types: readonly number[],
  parsedUnder: SettingValues | undefined,
  batch: number,
  written?: string,
): ClientStatement {
  return {
    name,
    sql,
    types,
    parsedUnder,
    madeAt: name === '' ? 0 : Date.now(),
    written,
    batch,
    promised: undefined,
    settled: undefined,
    shared: undefined,
    own: undefined,
    reparsedIn: batch,
    failed: false,
    planBytes: 0,
  };
}

/** Without its plan and settings, which it may share. */
export const statementBytes = ({ name, sql, types }: Pick<ClientStatement, 'name' | 'sql' | 'types'>): number =>
  600 + name.length + textBytes(sql) + 24 * types.length;

/** Each tenant's schema has types of its own, so a promise made for one does not bind another. */
export const promisedShape = ({ promised }: ClientStatement, { target }: Run): string | undefined =>
  promised?.schema === ownSchemaOf(target.scope) ? promised?.shape : undefined;

export interface Portal {
  readonly run: Run;
  readonly batch: number;
  readonly bytes: number;
  executed: boolean;
  /** Its Bind failed or was skipped, so the name still means `replaces`. */
  failed: boolean;
  replaces: Portal | undefined;
  /** Present when no server knows of it. */
  readonly local: { readonly answer: Answer; readonly bind: Bind } | undefined;
}

export function newPortal(run: Run, batch: number, local?: Portal['local']): Portal {
  return {
    run,
    batch,
    bytes: run.bytes + (local?.bind.end ?? 0),
    executed: false,
    failed: false,
    replaces: undefined,
    local,
  };
}

/** Whether the client can read this result by the description that it was given, perhaps before its tenant moved. */
export const keepsShape = ({ promised }: ClientStatement, { target }: Run, shape: string | undefined): boolean =>
  promised?.shape === shape ||
  (!!promised &&
    !!shape &&
    promised.database !== target.database.name &&
    portableShape(promised.shape) === portableShape(shape));

export function promiseShape(statement: ClientStatement, run: Run, shape: string | undefined): void {
  if (shape !== undefined && isQuery(run.plan))
    statement.promised = { shape, database: run.target.database.name, schema: ownSchemaOf(run.target.scope) };
}

/** Names are kept as bytes. */
export const readable = (name: string): string => Buffer.from(name, 'latin1').toString();

export const rawName = (name: string, encoding: Encoding): string => encoding.encodeLossily(name).toString('latin1');
