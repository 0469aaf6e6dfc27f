import { type Outcome, typeByOid } from '../../isolation/index.js';
import { RankedError } from '../../routing/refused.js';
import { quoteQualified } from '../../sql/quote.js';
import type { Encoding } from '../../wire/encoding.js';
import { SqlError } from '../../wire/sql-error.js';
import { type ClientStatement, rawName } from '../statement/prepared.js';
import { type Change, Run } from '../statement/run.js';
import { Wait } from '../statement/wait.js';
import type { Router } from './router.js';
import type { Names, Situation } from './situation.js';

type Source = Pick<ClientStatement, 'sql' | 'types' | 'written'> & Partial<Pick<ClientStatement, 'madeAt' | 'settled'>>;

/** The client's prepared statements as SQL sees them, with what the earlier statements of a Query will have done. */
export class PreparedNames {
  readonly #changed = new Map<string, Source | undefined>();
  #allDropped = false;
  readonly #names: Names;
  readonly #encoding: Encoding;

  constructor({ names, client }: Pick<Situation, 'names' | 'client'>) {
    this.#names = names;
    this.#encoding = client.encoding;
  }

  /** Throws the error that Postgres would for a change that cannot be made. */
  admit(change: Change): void {
    if (change.kind === 'prepare') {
      if (this.#find(change.name)) throw new SqlError('42P05', `prepared statement "${change.name}" already exists`);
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

  /** As `pg_prepared_statements` has them. Plans are shared, so none is counted. */
  rows(): object[] {
    const kept = this.#names.statementNames().map((name) => {
      const bytes = Buffer.from(name, 'latin1');
      return this.#encoding.decode(bytes, 0, bytes.length);
    });
    return [...new Set([...kept, ...this.#changed.keys()])].flatMap((name) => {
      const source = this.#find(name);
      if (!source) return [];
      const { sql, written, types, settled, madeAt = Date.now() } = source;
      return {
        name,
        statement: written ?? sql,
        prepare_time: new Date(madeAt),
        parameter_types: `{${settled?.types ?? types}}`,
        from_sql: written !== undefined,
        generic_plans: 0,
        custom_plans: 0,
      };
    });
  }

  #find(name: string): Source | undefined {
    return this.#changed.has(name) || this.#allDropped
      ? this.#changed.get(name)
      : this.#names.find(rawName(name, this.#encoding));
  }
}

/** Plans an EXECUTE together with the statement that it runs, afresh, as the tenant or the rules may have changed. */
export function planExecution(router: Router, { plan: execute, target, caller }: Run, source: Source): Outcome | Wait {
  const types = source.types.map((oid) => {
    const type = typeByOid(oid, target.scope);
    return type ? quoteQualified(type) : 'pg_catalog.unknown';
  });
  const routed = router.routeFor(
    target,
    `PREPARE p${types.length > 0 ? ` (${types.join(', ')})` : ''} AS ${source.sql}`,
  );
  if (routed instanceof Wait) return routed;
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
    runsOnStandby: inner.runsOnStandby && execute.runsOnStandby,
    runsCode: inner.runsCode || execute.runsCode,
    runsOpaqueCode: inner.runsOpaqueCode || execute.runsOpaqueCode,
  };
}
