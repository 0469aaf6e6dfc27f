import type pg from 'pg';
import { describeFailure } from '../../catalog/direct-connection.js';
import { quoteIdentifier } from '../../sql/quote.js';
import { endWithClient } from '../backends.js';
import type { Ledger, Unfinished } from '../history.js';
import { indexesFor, settleIndex } from './concurrent-index.js';
import { runConfined } from './confine.js';
import { extensionOf, installExtension, MisplacedExtensions } from './extensions.js';
import { checksumOf, type Direction, entryOf, type Migration } from './files.js';
import { inShortTries, isConcurrent, setsLockTimeout, type Waiter } from './lock-tries.js';
import type { Place } from './place.js';
import { redirect } from './redirect.js';
import { allowHarmlessPolicies, isPolicyRefusal, ROW_SECURITY_HINT } from './row-security.js';
import { lineOf, type Statement, type Step, stepsOf } from './steps.js';

/** Where files run. The client is in no transaction. */
export interface Site extends Waiter, Place {
  /** `finished` is the version that has just been applied or undone. */
  save(ledger: Ledger, finished?: string): Promise<void>;
  /** Stands between the runner and each statement. */
  around?(statement: Statement, run: () => Promise<void>, inTransaction: boolean): Promise<void>;
}

/** The statement cannot run in a transaction block, or is a procedure that commits. */
const NEEDS_NO_TRANSACTION = new Set(['25001', '2D000']);
const DEADLOCK = '40P01';
const UNDEFINED_OBJECT = '42704';
const ATTEMPTS = 5;
/** For a block or procedure that commits, which cannot be tried again. */
const SINGLE_TRY_MS = 2000;

class StatementError extends Error {
  readonly code: string;

  constructor(statement: Statement, cause: unknown) {
    const { code = '', position, detail, hint } = cause as Partial<pg.DatabaseError>;
    const advice = isPolicyRefusal(cause) ? ROW_SECURITY_HINT : hint;
    const where = `${statement.file}:${lineOf(statement, Number(position ?? 1))}`;
    super([`${where}: ${describeFailure(cause)}${code && ` (${code})`}`, detail, advice].filter(Boolean).join('\n'), {
      cause,
    });
    this.code = code;
  }
}

const codeOf = (error: unknown): string => (error as { code?: string }).code ?? '';

/** Leaves nothing of the last file on the connection, and keeps its advisory locks. */
export async function resetSession({ client, searchPath }: Place): Promise<void> {
  await client.query(`RESET ROLE; RESET ALL; CLOSE ALL; DEALLOCATE ALL; DISCARD TEMP;
    SET search_path = ${searchPath.map(quoteIdentifier).join(', ') || "''"}`);
}

/** Installs the extensions of a schema tenant's files in the shared schemas. */
export async function installExtensions(site: Place, steps: readonly Step[]) {
  if (site.schema === undefined) return;
  for (const statement of steps.flat()) {
    const extension = extensionOf(statement);
    if (!extension) continue;
    await installExtension(site, extension).catch((error) => {
      throw new StatementError(statement, error);
    });
  }
}

/** Runs `attempt` with the `lock_timeout` to set, or with none if the file has its own. */
type Tries = (attempt: (timeoutMs: number | undefined) => Promise<void>) => Promise<void>;

/**
 * Runs one direction of a file, from where it stopped if it did, and resolves to the ledger after it. `next` is the
 * version to note as attempted once it has finished.
 */
export async function runFile(
  site: Site,
  ledger: Ledger,
  migration: Migration,
  direction: Direction,
  next?: string,
): Promise<Ledger> {
  const { version, file } = migration;
  const written = await stepsOf(migration[direction]);
  // Before the names are read that the extensions keep.
  await installExtensions(site, site.copyOf === undefined ? [] : written.slice(ledger.unfinished?.done));
  const steps = await redirect(site, written);
  const ownTimeout = steps.flat().some(({ node }) => setsLockTimeout(node));
  const tries: Tries = (attempt) => (ownTimeout ? attempt(undefined) : inShortTries(site, attempt));
  const checksumTo = (done: number) =>
    checksumOf(
      JSON.stringify(
        written
          .slice(0, done)
          .flat()
          .map(({ sql }) => sql),
      ),
    );
  const { applied, unfinished, attempted } = ledger;
  const first = unfinished?.done ?? 0;
  if (unfinished && first > 0 && unfinished.checksum !== checksumTo(first)) {
    throw new Error(`${file}: it stopped part-way, and the statements that ran have changed; put them back`);
  }

  const others = applied.filter((entry) => entry.version !== version);
  const finished = { applied: direction === 'up' ? [...others, entryOf(migration)] : others, attempted: next };
  function after(done: number, indexes?: Unfinished['indexes']): Ledger {
    if (done >= steps.length) return finished;
    if (done === 0 && !indexes) return { applied, attempted };
    return { applied, attempted, unfinished: { version, direction, done, checksum: checksumTo(done), indexes } };
  }

  const save = (state: Ledger) => site.save(state, state === finished ? version : undefined);

  await resetSession(site);
  try {
    await endWithClient(site.client);
    await installExtensions(site, steps.slice(first));
    await site.client.query('SET row_security = off');
    for (const { sql, node } of steps.slice(0, first).flat())
      if ('VariableSetStmt' in node) await site.client.query(sql);
    if (first >= steps.length) await save(finished);
    for (const [index, step] of steps.entries()) {
      if (index < first) continue;
      const interrupted = index === first ? unfinished?.indexes : undefined;
      const [only] = step;
      try {
        await tries((timeoutMs) => runInTransaction(site, step, timeoutMs, () => save(after(index + 1))));
      } catch (error) {
        if (!NEEDS_NO_TRANSACTION.has(codeOf(error))) throw error;
        if (!only || only.transaction || step.length > 1) {
          throw new Error(
            `${(error as Error).message}\nRun it outside BEGIN, under "-- migrate:${direction} transaction:false".`,
          );
        }
        await runAlone(site, only, tries, interrupted, (indexes) => save(after(index, indexes)));
        await save(after(index + 1));
      }
    }
  } finally {
    await resetSession(site).catch(() => {});
  }
  return finished;
}

/** Starts again after losing a race with another tenant, or on learning that it meets an extension or a policy. */
async function runInTransaction(
  site: Site,
  step: Step,
  timeoutMs: number | undefined,
  save: () => Promise<void>,
): Promise<void> {
  const { client } = site;
  const limit = timeoutMs === undefined ? '' : `SET LOCAL lock_timeout = ${timeoutMs}`;
  let underPolicies = false;
  for (let attempt = 1; ; attempt += 1) {
    await client.query(`BEGIN; ${limit}`);
    try {
      for (const statement of step) {
        const isSetting = 'VariableSetStmt' in statement.node;
        if (underPolicies && !isSetting) await allowHarmlessPolicies(site, statement);
        await runStatement(site, statement, true);
        if (isSetting) await client.query(limit);
      }
      await client.query('SET LOCAL role TO DEFAULT');
      await save();
      await client.query('COMMIT');
      return;
    } catch (error) {
      await client.query('ROLLBACK').catch(() => {});
      const cause = (error instanceof StatementError ? error.cause : error) as pg.DatabaseError;
      const lostRace = cause.code === DEADLOCK || cause.constraint === 'pg_extension_name_index';
      // A tenant's code could name any extension here, for the URL's role to install.
      const misplaced = cause instanceof MisplacedExtensions && !site.host ? cause.extensions : [];
      for (const extension of misplaced) await installExtension(site, extension);
      if ((lostRace || misplaced.length > 0) && attempt < ATTEMPTS) continue;
      if (!underPolicies && isPolicyRefusal(cause)) {
        underPolicies = true;
        continue;
      }
      const last = step.at(-1);
      throw error instanceof StatementError || !last ? error : new StatementError(last, error);
    }
  }
}

/** It cannot commit with its history, so the attempt is noted first, for the run that follows a kill. */
async function runAlone(
  site: Site,
  statement: Statement,
  tries: Tries,
  interrupted: readonly string[] | undefined,
  note: (indexes?: readonly string[]) => Promise<void>,
): Promise<void> {
  if (interrupted && (await settleIndex(site.client, statement, interrupted))) return;
  const before = (await indexesFor(site.client, statement)).map(({ name }) => name);
  await note(before);
  try {
    await runOutsideTransaction(site, statement, tries);
  } catch (error) {
    if (interrupted && 'DropStmt' in statement.node && codeOf(error) === UNDEFINED_OBJECT) return;
    // If the connection is gone, the note stays and the next run clears up.
    await settleIndex(site.client, statement, before)
      .then(() => note())
      .catch(() => {});
    throw error;
  }
}

async function runOutsideTransaction(site: Site, statement: Statement, tries: Tries): Promise<void> {
  const { node } = statement;
  const run = () => runStatement(site, statement, false);
  if (isConcurrent(node)) return run();
  const commits = 'DoStmt' in node || 'CallStmt' in node;
  await tries(async (timeoutMs) => {
    if (timeoutMs === undefined) return run();
    await site.client.query(`SET lock_timeout = ${commits ? SINGLE_TRY_MS : timeoutMs}`);
    try {
      await run();
    } catch (error) {
      // Without its code, it is not tried again.
      throw commits ? new Error((error as Error).message) : error;
    } finally {
      await site.client.query('RESET lock_timeout').catch(() => {});
    }
  });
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
