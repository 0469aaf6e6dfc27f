import { setTimeout as sleep } from 'node:timers/promises';
import type { Node } from '@pgsql/types';
import type pg from 'pg';
import { connectDirectly } from '../../catalog/direct-connection.js';
import type { Endpoint } from '../../wire/endpoint.js';
import { backendOf } from '../backends.js';

const LOCK_NOT_AVAILABLE = '55P03';
const DEFAULT_WAIT_MS = 60_000;
const TRY_MS = 200;
const PAUSE_MS = 400;
const WATCH_MS = 40;

export interface Waiter {
  readonly client: pg.ClientBase;
  /** Of the client's server. */
  readonly endpoint: Endpoint;
  readonly lockWaitMs?: number | undefined;
}

interface Blocker {
  readonly label: string;
  /** Autovacuum gives way, but only to a wait that is longer than this. */
  readonly yieldsAfterMs: number | null;
}

// No query text: it may hold a tenant's values.
const BLOCKERS = `
  SELECT format('process %s (%s)', pid, concat_ws(', ', coalesce('user ' || usename, 'autovacuum'),
      nullif(application_name, ''), state, 'since ' || date_trunc('second', xact_start))) AS label,
    (SELECT setting::int FROM pg_settings WHERE name = 'deadlock_timeout' AND usename IS NULL) AS "yieldsAfterMs"
  FROM pg_stat_activity WHERE pid = ANY (pg_blocking_pids($1)) ORDER BY pid`;

/**
 * Everyone who needs a table queues behind a statement that waits for it, so each try gives up soon and lets them by.
 * `attempt` gets its `lock_timeout`, and must leave nothing behind when it fails.
 */
export async function inShortTries(waiter: Waiter, attempt: (timeoutMs: number) => Promise<void>): Promise<void> {
  const { client, endpoint, lockWaitMs = DEFAULT_WAIT_MS } = waiter;
  let deadline: number | undefined;
  let watcher: pg.Client | undefined;
  let blockers: Blocker[] = [];
  async function watch(other: pg.Client): Promise<void> {
    while (watcher) {
      const { rows } = await other.query<Blocker>(BLOCKERS, [backendOf(client)]);
      if (rows.length > 0) blockers = rows;
      await sleep(WATCH_MS);
    }
  }
  try {
    for (;;) {
      try {
        return await attempt(TRY_MS + (blockers.length === 1 ? (blockers[0]?.yieldsAfterMs ?? 0) : 0));
      } catch (error) {
        if ((error as { code?: string }).code !== LOCK_NOT_AVAILABLE) throw error;
        if (deadline === undefined) {
          deadline = Date.now() + lockWaitMs;
          // Without a connection to spare, only the names are lost.
          watcher = await connectDirectly(endpoint).catch(() => undefined);
          if (watcher) watch(watcher).catch(() => {});
        } else if (Date.now() >= deadline) {
          const who = blockers.map(({ label }) => label).join(' and ') || 'another session';
          const advice = 'Run it again when that has ended, or give `migrate` a longer --lock-wait.';
          throw new Error(
            `${(error as Error).message}\nAfter ${lockWaitMs / 1000} s, ${who} still blocks it. ${advice}`,
          );
        }
        await sleep(PAUSE_MS * (1 + Math.random()));
      }
    }
  } finally {
    const ended = watcher?.end();
    watcher = undefined;
    await ended;
  }
}

/** Whether the statement gives `lock_timeout` a value other than the 0 that every dump begins with. */
export function setsLockTimeout(node: Node): boolean {
  if (!('VariableSetStmt' in node) || node.VariableSetStmt.name !== 'lock_timeout') return false;
  const [value] = node.VariableSetStmt.args ?? [];
  if (!value || !('A_Const' in value)) return false;
  return (value.A_Const.ival?.ival ?? Number.parseFloat(value.A_Const.sval?.sval ?? '0')) > 0;
}

/** Such a statement waits for older transactions, under a lock that holds up no reader or writer. */
export function isConcurrent(node: Node): boolean {
  if ('IndexStmt' in node) return node.IndexStmt.concurrent === true;
  if ('DropStmt' in node) return node.DropStmt.concurrent === true;
  if ('ReindexStmt' in node) {
    return (node.ReindexStmt.params ?? []).some((one) => 'DefElem' in one && one.DefElem.defname === 'concurrently');
  }
  // The only ALTER TABLE that cannot run in a transaction is DETACH PARTITION CONCURRENTLY.
  return 'AlterTableStmt' in node;
}
