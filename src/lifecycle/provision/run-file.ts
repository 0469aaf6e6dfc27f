import type pg from 'pg';
import { describeFailure } from '../../catalog/direct-connection.js';
import { quoteIdentifier } from '../../sql/quote.js';
import type { Ledger, Unfinished } from '../history.js';
import { indexesFor, settleIndex } from './concurrent-index.js';
import { runConfined } from './confine.js';
import { checksumOf, type Direction, type Migration } from './files.js';
import { lineOf, type Statement, type Step, stepsOf } from './steps.js';

/** Where files run. The client is in no transaction. */
export interface Site {
  readonly client: pg.ClientBase;
  readonly searchPath: readonly string[];
  /** A schema tenant's own. */
  readonly schema: string | undefined;
  save(ledger: Ledger): Promise<void>;
  /** Stands between the runner and each statement. */
  around?(statement: Statement, run: () => Promise<void>, inTransaction: boolean): Promise<void>;
}

/** The statement cannot run in a transaction block, or is a procedure that commits. */
const NEEDS_NO_TRANSACTION = new Set(['25001', '2D000']);
const DEADLOCK = '40P01';
const UNDEFINED_OBJECT = '42704';
const ATTEMPTS = 5;

class StatementError extends Error {
  readonly code: string;

  constructor(statement: Statement, cause: unknown) {
    const { code = '', position, detail, hint } = cause as Partial<pg.DatabaseError>;
    const where = `${statement.file}:${lineOf(statement, Number(position ?? 1))}`;
    super([`${where}: ${describeFailure(cause)}${code && ` (${code})`}`, detail, hint].filter(Boolean).join('\n'));
    this.code = code;
  }
}

const codeOf = (error: unknown): string => (error as { code?: string }).code ?? '';

/** Leaves nothing of the last file on the connection, and keeps its advisory locks. */
export async function resetSession({ client, searchPath }: Pick<Site, 'client' | 'searchPath'>): Promise<void> {
  await client.query(`RESET ROLE; RESET ALL; CLOSE ALL; DEALLOCATE ALL; DISCARD TEMP;
    SET search_path = ${searchPath.map(quoteIdentifier).join(', ') || "''"}`);
}

/** Runs one direction of a file, from where it stopped if it did, and resolves to the ledger after it. */
export async function runFile(site: Site, ledger: Ledger, migration: Migration, direction: Direction): Promise<Ledger> {
  const { version, name, checksum, [direction]: section } = migration;
  const steps = await stepsOf(section);
  const checksumTo = (done: number) =>
    checksumOf(
      JSON.stringify(
        steps
          .slice(0, done)
          .flat()
          .map(({ sql }) => sql),
      ),
    );
  const { applied, unfinished } = ledger;
  const first = unfinished?.done ?? 0;
  if (unfinished && first > 0 && unfinished.checksum !== checksumTo(first)) {
    throw new Error(`${section.file}: it stopped part-way, and the statements that ran have changed; put them back`);
  }

  const others = applied.filter((entry) => entry.version !== version);
  const entry = { version, name, checksum, appliedAt: new Date().toISOString() };
  const finished = { applied: direction === 'up' ? [...others, entry] : others };
  function after(done: number, indexes?: Unfinished['indexes']): Ledger {
    if (done >= steps.length) return finished;
    if (done === 0 && !indexes) return { applied };
    return { applied, unfinished: { version, direction, done, checksum: checksumTo(done), indexes } };
  }

  await resetSession(site);
  try {
    for (const { sql, node } of steps.slice(0, first).flat())
      if ('VariableSetStmt' in node) await site.client.query(sql);
    if (first >= steps.length) await site.save(finished);
    for (const [index, step] of steps.entries()) {
      if (index < first) continue;
      const interrupted = index === first ? unfinished?.indexes : undefined;
      const [only] = step;
      try {
        await runInTransaction(site, step, after(index + 1));
      } catch (error) {
        if (!NEEDS_NO_TRANSACTION.has(codeOf(error))) throw error;
        if (section.transaction || !only || step.length > 1) {
          throw new Error(
            `${(error as Error).message}\nRun it outside BEGIN, under "-- migrate:${direction} transaction:false".`,
          );
        }
        await runAlone(site, only, interrupted, (indexes) => site.save(after(index, indexes)));
        await site.save(after(index + 1));
      }
    }
  } finally {
    await resetSession(site).catch(() => {});
  }
  return finished;
}

/** Tenants that run side by side can deadlock on a shared table that they refer to, so the loser tries again. */
async function runInTransaction(site: Site, step: Step, ledger: Ledger): Promise<void> {
  for (let attempt = 1; ; attempt += 1) {
    await site.client.query('BEGIN');
    try {
      for (const statement of step) await runStatement(site, statement, true);
      await site.client.query('SET LOCAL ROLE NONE');
      await site.save(ledger);
      await site.client.query('COMMIT');
      return;
    } catch (error) {
      await site.client.query('ROLLBACK').catch(() => {});
      if (codeOf(error) === DEADLOCK && attempt < ATTEMPTS) continue;
      const last = step.at(-1);
      throw error instanceof StatementError || !last ? error : new StatementError(last, error);
    }
  }
}

/** It cannot commit with its history, so the attempt is noted first, for the run that follows a kill. */
async function runAlone(
  site: Site,
  statement: Statement,
  interrupted: readonly string[] | undefined,
  note: (indexes?: readonly string[]) => Promise<void>,
): Promise<void> {
  if (interrupted && (await settleIndex(site.client, statement, interrupted))) return;
  const before = (await indexesFor(site.client, statement)).map(({ name }) => name);
  await note(before);
  try {
    await runStatement(site, statement, false);
  } catch (error) {
    if (interrupted && 'DropStmt' in statement.node && codeOf(error) === UNDEFINED_OBJECT) return;
    // If the connection is gone, the note stays and the next run clears up.
    await settleIndex(site.client, statement, before)
      .then(() => note())
      .catch(() => {});
    throw error;
  }
}

async function runStatement(site: Site, statement: Statement, inTransaction: boolean): Promise<void> {
  const { client, schema } = site;
  const run = async () =>
    void (await (schema === undefined ? client.query(statement.sql) : runConfined(client, schema, statement)));
  try {
    await (site.around ? site.around(statement, run, inTransaction) : run());
  } catch (error) {
    throw new StatementError(statement, error);
  }
}
