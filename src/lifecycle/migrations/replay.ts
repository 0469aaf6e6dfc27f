import type { Config } from '../../config/config.js';
import type { Ledger } from '../history.js';
import type { Migration } from '../provision/files.js';
import type { Waiter } from '../provision/lock-tries.js';
import { resetSession, runFile, type Site } from '../provision/run-file.js';
import { subjectsOf } from '../provision/subjects.js';

/** Changes when this transaction writes to a table outside the schema, or makes an object in a shared one. */
const FOOTPRINT = `
  SELECT ARRAY(
      SELECT DISTINCT format('%I.%I', n.nspname, c.relname) FROM pg_locks l
      JOIN pg_class c ON c.oid = l.relation JOIN pg_namespace n ON n.oid = c.relnamespace
      WHERE l.pid = pg_backend_pid() AND l.mode = 'RowExclusiveLock' AND c.relkind IN ('r', 'p', 'f')
        AND c.relpersistence <> 't' AND n.nspname NOT IN ($1, 'pg_catalog')) AS written,
    (SELECT count(*) FROM pg_depend WHERE refclassid = 'pg_namespace'::regclass
      AND refobjid = ANY (ARRAY(SELECT oid FROM pg_namespace WHERE nspname = ANY ($2)))) AS objects`;

/** A scratch schema is in a live database. A statement that reaches outside it is undone, and skipped or refused. */
export function scratchSite(
  { client, endpoint }: Waiter,
  schema: string,
  config: Config,
  outside: 'skip' | 'refuse',
): Site {
  const { sharedSchemas } = config.rules;
  const footprint = async () =>
    (await client.query<{ written: string[]; objects: string }>(FOOTPRINT, [schema, sharedSchemas])).rows[0];
  function reached(what: string): void {
    if (outside === 'skip') return;
    throw new Error(`a snapshot cannot capture a change to ${what}, which is outside the tenant's schema`);
  }
  return {
    client,
    endpoint,
    schema,
    searchPath: [schema, ...sharedSchemas],
    save: async () => {},
    async around({ node }, run, inTransaction) {
      const named = subjectsOf(node).find((subject) => subject.schema !== undefined && subject.schema !== 'pg_temp');
      if (named) return reached(`${named.schema}.${named.name}`);
      if (!inTransaction || 'TransactionStmt' in node || 'VariableSetStmt' in node) return run();
      const before = await footprint();
      await client.query('SAVEPOINT partywall_scratch');
      await run();
      const after = await footprint();
      const change = after?.written.join(', ') || (after?.objects !== before?.objects && 'a shared schema');
      await client.query(`${change ? 'ROLLBACK TO partywall_scratch; ' : ''}RELEASE partywall_scratch`);
      if (change) reached(change);
    },
  };
}

export async function replay(site: Site, files: readonly Migration[]): Promise<Ledger> {
  let ledger: Ledger = { applied: [] };
  for (const file of files) ledger = await runFile(site, ledger, file, 'up');
  await resetSession(site);
  return ledger;
}
