import { randomBytes } from 'node:crypto';
import type pg from 'pg';
import { connectDirectly } from '../../catalog/direct-connection.js';
import type { Config } from '../../config/config.js';
import { quoteIdentifier } from '../../sql/quote.js';
import type { Migration } from './files.js';
import type { Ledger } from './history.js';
import { resetSession, runFile, type Site } from './run-file.js';
import { subjectsOf } from './subjects.js';
import { tryLock, whileLocked } from './track.js';

const PREFIX = 'partywall_scratch_';
const SIGNALS = ['SIGINT', 'SIGTERM'] as const;

const KINDS = {
  schema: { list: 'SELECT nspname AS name, nspowner AS owner FROM pg_namespace', drop: 'CASCADE' },
  database: { list: 'SELECT datname AS name, datdba AS owner FROM pg_database', drop: 'WITH (FORCE)' },
};

/**
 * Makes a schema or database for the length of `work`, which gets its name and a connection to it. Its lock says that
 * it is in use: one that a killed process left has none, and the next run removes it.
 */
export async function withScratch<T>(
  url: string,
  kind: keyof typeof KINDS,
  work: (client: pg.Client, name: string) => Promise<T>,
): Promise<T> {
  const keeper = await connectDirectly(url);
  const drop = (name: string) => keeper.query(`DROP ${kind} IF EXISTS ${quoteIdentifier(name)} ${KINDS[kind].drop}`);
  try {
    // Advisory locks are per database, so the name says in which one to look.
    const { rows } = await keeper.query<{ prefix: string; found: string[] }>(
      `SELECT prefix, ARRAY(SELECT name::text FROM (${KINDS[kind].list}) s
         WHERE starts_with(name, prefix) AND pg_has_role(owner, 'USAGE')) AS found
       FROM (SELECT $1 || oid || '_' AS prefix FROM pg_database WHERE datname = current_database()) d`,
      [PREFIX],
    );
    for (const left of rows[0]?.found ?? []) if (await tryLock(keeper, left)) await drop(left);

    const name = `${rows[0]?.prefix}${randomBytes(6).toString('hex')}`;
    return await whileLocked(keeper, name, async () => {
      await keeper.query(`CREATE ${kind} ${name}`);
      try {
        const client = await connectDirectly(url, kind === 'database' ? { database: name } : {});
        return await interruptibly(keeper, client, () => work(client, name)).finally(() => client.end());
      } finally {
        await drop(name);
      }
    });
  } finally {
    await keeper.end();
  }
}

/** A signal makes the work fail, instead of ending the process before it has cleared up. */
async function interruptibly<T>(keeper: pg.Client, client: pg.Client, work: () => Promise<T>): Promise<T> {
  const { rows } = await client.query<{ pid: number }>('SELECT pg_backend_pid() AS pid');
  const stop = () => void keeper.query('SELECT pg_terminate_backend($1)', [rows[0]?.pid]).catch(() => {});
  for (const signal of SIGNALS) process.once(signal, stop);
  try {
    return await work();
  } finally {
    for (const signal of SIGNALS) process.off(signal, stop);
  }
}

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
export function scratchSite(client: pg.Client, schema: string, config: Config, outside: 'skip' | 'refuse'): Site {
  const { sharedSchemas } = config.rules;
  const footprint = async () =>
    (await client.query<{ written: string[]; objects: string }>(FOOTPRINT, [schema, sharedSchemas])).rows[0];
  function reached(what: string): void {
    if (outside === 'skip') return;
    throw new Error(`a snapshot cannot capture a change to ${what}, which is outside the tenant's schema`);
  }
  return {
    client,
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
