import { setTimeout as sleep } from 'node:timers/promises';
import type pg from 'pg';
import { lockUntilCommit } from '../tenants/locks.js';
import { holdsCopies, type Placement } from '../tenants/placement.js';

const FORMAT = 1;

export interface Applied {
  readonly version: string;
  readonly name: string;
  readonly checksum: string;
  readonly appliedAt: string;
}

/** How far a file of several transactions has come. */
export interface Unfinished {
  readonly version: string;
  readonly direction: 'up' | 'down';
  readonly done: number;
  /** Of the steps that are done. */
  readonly checksum: string;
  /** Set while the next step runs outside a transaction: the indexes that its table had before. */
  readonly indexes?: readonly string[] | undefined;
}

export interface Ledger {
  /** Oldest first. */
  readonly applied: readonly Applied[];
  readonly unfinished?: Unfinished | undefined;
  /** The version that an `up` began with, or the shared one that it reached, and has not applied. The next `down` takes it away. */
  readonly attempted?: string | undefined;
}

/** What travels with a tenant. Only one with its own copy of the shared tables has `shared`. */
export interface History {
  readonly format: number;
  readonly tenant: Ledger;
  readonly shared?: Ledger | undefined;
}

/** As it is kept. `pending` replaces it if that transaction, on another connection, commits. */
interface Stored extends Ledger {
  readonly pending?: { readonly transaction: string; readonly ledger: Ledger };
}

export const SHARED_SCOPE = 'shared';

/** A row tenant has no migrations, and so no scope. */
export function scopeOf(placement: Placement): string | undefined {
  switch (placement.kind) {
    case 'row':
      return undefined;
    case 'schema':
      return `schema:${placement.schema}`;
    case 'database':
      return 'database';
  }
}

/** Whether the shared migrations run for this tenant alone, in storage of its own. */
export const hasOwnShared = (placement: Placement): boolean => placement.kind === 'database' || holdsCopies(placement);

/** Where such a tenant's shared migrations are recorded. */
export const sharedScopeOf = (placement: Placement): string =>
  placement.kind === 'schema' ? `${SHARED_SCOPE}:${placement.schema}` : SHARED_SCOPE;

/** A move's marker does not say whether a schema holds copies, so this names both of its histories. */
const scopesOf = (placement: Placement) => [
  scopeOf(placement),
  placement.kind === 'schema' ? sharedScopeOf(placement) : undefined,
];

const INSTALL = `
  ${lockUntilCommit('partywall')};
  CREATE SCHEMA IF NOT EXISTS partywall;
  CREATE TABLE IF NOT EXISTS partywall.migrations (
    scope text PRIMARY KEY,
    format integer NOT NULL,
    ledger jsonb NOT NULL
  )`;

async function isInstalled(client: pg.ClientBase): Promise<boolean> {
  const { rowCount } = await client.query(
    "SELECT FROM pg_catalog.pg_tables WHERE schemaname = 'partywall' AND tablename = 'migrations'",
  );
  return rowCount === 1;
}

export async function installHistory(client: pg.ClientBase): Promise<void> {
  if (!(await isInstalled(client))) await client.query(INSTALL);
}

function checkFormat(format: unknown): void {
  if (format === FORMAT) return;
  throw new Error(`the migration history has format ${format}, and this partywall reads format ${FORMAT}; upgrade it`);
}

async function readStored(client: pg.ClientBase, scope: string): Promise<Stored> {
  if (!(await isInstalled(client))) return { applied: [] };
  const { rows } = await client.query<{ format: number; ledger: Ledger }>(
    'SELECT format, ledger FROM partywall.migrations WHERE scope = $1',
    [scope],
  );
  if (!rows[0]) return { applied: [] };
  checkFormat(rows[0].format);
  return rows[0].ledger;
}

const COMMIT_WAIT_MS = 5000;

async function resolve(client: pg.ClientBase, { pending, ...before }: Stored): Promise<Ledger> {
  if (!pending) return before;
  for (const deadline = Date.now() + COMMIT_WAIT_MS; Date.now() < deadline; await sleep(50)) {
    const sql = 'SELECT pg_catalog.pg_xact_status($1) AS status';
    const status = (await client.query<{ status: string | null }>(sql, [pending.transaction])).rows[0]?.status;
    if (status === 'committed') return pending.ledger;
    if (status === 'aborted') return before;
    if (!status) throw new Error('a migration was killed as it committed, too long ago to tell whether it did');
  }
  throw new Error('a migration is still committing; try again');
}

/** Installs nothing. */
export const readLedger = async (client: pg.ClientBase, scope: string): Promise<Ledger> =>
  resolve(client, await readStored(client, scope));

/**
 * Writes a ledger that counts exactly if the open transaction of `worker` commits, which therefore needs no right to
 * the history. `settleLedger` comes after.
 */
export async function pledgeLedger(keeper: pg.ClientBase, scope: string, ledger: Ledger, worker: pg.ClientBase) {
  const { rows } = await worker.query<{ id: string }>('SELECT pg_catalog.pg_current_xact_id() AS id');
  const pending = { transaction: rows[0]?.id ?? '', ledger };
  await writeLedger(keeper, scope, { ...(await readLedger(keeper, scope)), pending });
}

/** Postgres remembers a transaction's outcome only for a while. */
export async function settleLedger(client: pg.ClientBase, scope: string): Promise<void> {
  const stored = await readStored(client, scope);
  if (stored.pending) await writeLedger(client, scope, await resolve(client, stored));
}

/** Needs `installHistory` first. */
export async function writeLedger(client: pg.ClientBase, scope: string, ledger: Stored): Promise<void> {
  await client.query(
    `INSERT INTO partywall.migrations VALUES ($1, $2, $3)
     ON CONFLICT (scope) DO UPDATE SET format = excluded.format, ledger = excluded.ledger`,
    [scope, FORMAT, JSON.stringify(ledger)],
  );
}

export const historyOf = (tenant: Ledger): History => ({ format: FORMAT, tenant });

export async function readHistory(client: pg.ClientBase, placement: Placement): Promise<History> {
  const scope = scopeOf(placement);
  const history = historyOf(scope === undefined ? { applied: [] } : await readLedger(client, scope));
  return hasOwnShared(placement) ? { ...history, shared: await readLedger(client, sharedScopeOf(placement)) } : history;
}

/** Replaces the tenant's history. `history` may come from a file, so it is checked. */
export async function writeHistory(client: pg.ClientBase, placement: Placement, history: unknown): Promise<void> {
  const scope = scopeOf(placement);
  if (scope === undefined) return;
  const { tenant, shared } = parseHistory(history);
  await installHistory(client);
  await writeLedger(client, scope, tenant);
  if (hasOwnShared(placement) && shared) await writeLedger(client, sharedScopeOf(placement), shared);
}

export function parseHistory(data: unknown): History {
  const history = data as History | null | undefined;
  checkFormat(history?.format);
  if (history && Array.isArray(history.tenant?.applied)) return history;
  throw new Error('the migration history is damaged');
}

export async function removeHistory(client: pg.ClientBase, placement: Placement): Promise<void> {
  const scope = scopeOf(placement);
  if (scope === undefined || !(await isInstalled(client))) return;
  await client.query('DELETE FROM partywall.migrations WHERE scope = ANY ($1)', [scopesOf(placement)]);
}

export async function renameHistory(client: pg.ClientBase, from: Placement, to: Placement): Promise<void> {
  if (scopeOf(from) === scopeOf(to) || !(await isInstalled(client))) return;
  await removeHistory(client, to);
  for (const [index, before] of scopesOf(from).entries())
    await client.query('UPDATE partywall.migrations SET scope = $2 WHERE scope = $1', [before, scopesOf(to)[index]]);
}
