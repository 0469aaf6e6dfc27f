import { EXECUTED_STATEMENT, type Outcome, type Plan, typeByOid } from '../../isolation/index.js';
import { RankedError } from '../../routing/refused.js';
import { quoteIdentifier, quoteQualified } from '../../sql/quote.js';
import { writeClose } from '../../wire/frontend-messages.js';
import { Subject } from '../../wire/message-types.js';
import { SqlError } from '../../wire/sql-error.js';
import type { Link } from '../link/link.js';
import { Run } from '../run.js';
import type { Session } from '../session.js';
import type { Change } from '../session-state.js';
import { newStatement } from './client-names.js';

interface Source {
  readonly sql: string;
  readonly types: readonly number[];
}

/** The client's prepared statements as SQL sees them, with what the earlier statements of a Query will have done. */
export class PreparedNames {
  readonly #changed = new Map<string, Source | undefined>();
  #allDropped = false;

  constructor(private readonly session: Session) {}

  /** Throws the error that Postgres would for a change that cannot be made. */
  admit(change: Change): void {
    if (change.kind === 'prepare') {
      if (this.#find(change.name)) throw new SqlError('42P05', `prepared statement "${change.name}" already exists`);
      this.session.names.checkRoom();
      this.#changed.set(change.name, change);
    } else if (change.kind === 'deallocate' && change.name !== undefined) {
      this.require(change.name);
      this.#changed.set(change.name, undefined);
    } else if (change.kind === 'deallocate') {
      this.#changed.clear();
      this.#allDropped = true;
    }
  }

  require(name: string): Source {
    const source = this.#find(name);
    if (source) return source;
    throw new RankedError(false, '26000', `prepared statement "${name}" does not exist`, {
      routine: 'FetchPreparedStatement',
    });
  }

  #find(name: string): Source | undefined {
    return this.#changed.has(name) || this.#allDropped
      ? this.#changed.get(name)
      : this.session.names.find(rawName(this.session, name));
  }
}

export const rawName = ({ client }: Session, name: string) => client.encoding.encodeLossily(name).toString('latin1');

/** Carries out a PREPARE or a DEALLOCATE that the server has confirmed. Neither follows transactions. */
export function applyToNames(session: Session, change: Change): void {
  const { names, lease, batch } = session;
  if (change.kind === 'prepare')
    names.add(newStatement(rawName(session, change.name), change.sql, change.types, lease.settings, batch));
  if (change.kind !== 'deallocate') return;
  const statement = change.name === undefined ? undefined : names.find(rawName(session, change.name));
  if (statement) names.remove(statement);
  else if (change.name === undefined) names.removeAll();
}

/** Plans an EXECUTE together with the statement that it runs, afresh, as the tenant or the rules may have changed. */
export function planExecution(
  session: Session,
  { plan: execute, target, caller }: Run,
  source: Source,
): Outcome | undefined {
  const types = source.types.map((oid) => {
    const type = typeByOid(oid, target.scope);
    return type ? quoteQualified(type) : 'pg_catalog.unknown';
  });
  const routed = session.router.routeFor(
    target,
    `PREPARE p${types.length > 0 ? ` (${types.join(', ')})` : ''} AS ${source.sql}`,
  );
  if (!routed) return undefined;
  const inner = routed.outcome;
  if (inner.kind !== 'plan') return inner.kind === 'refusal' ? { ...inner, position: undefined } : inner;
  const effects = inner.effects.filter(({ kind }) => kind !== 'prepare');
  if (execute.command !== 'execute' && effects.length > 0)
    throw new SqlError('0A000', 'a statement that changes the session can only be run by a plain EXECUTE');
  return {
    ...execute,
    preparation: new Run(inner, target, caller).text(),
    assumptions: inner.assumptions,
    exemption: execute.exemption && inner.exemption,
    checks: inner.checks,
    effects: [...effects, ...execute.effects],
    tables: inner.tables,
    hidesRows: inner.hidesRows && execute.command === 'execute',
    secrecy: inner.secrecy,
    drawsSequences: inner.drawsSequences || execute.drawsSequences,
    readsSequences: inner.readsSequences || execute.readsSequences,
    runsCode: inner.runsCode || execute.runsCode,
    runsOpaqueCode: inner.runsOpaqueCode || execute.runsOpaqueCode,
  };
}

export const usesExecutedName = ({ command, executes }: Plan): boolean =>
  command === 'prepare' || executes !== undefined;

export const DEALLOCATE_EXECUTED = `DEALLOCATE ${quoteIdentifier(EXECUTED_STATEMENT)}`;

/** An error may have left the name taken. Unlike DEALLOCATE, a Close cannot fail. */
export function freeExecutedName(link: Link): void {
  link.expect('close', true);
  writeClose(link.server.out, Subject.Statement, EXECUTED_STATEMENT);
}
