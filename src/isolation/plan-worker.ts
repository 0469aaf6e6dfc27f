import { parentPort, workerData } from 'node:worker_threads';
import type { Catalog } from '../catalog/catalog.js';
import { MOST, within } from '../sql/allowance.js';
import { required } from '../sql/ast.js';
import { loadParser } from '../sql/parser.js';
import { type PackedOutcome, pack } from './packed-outcome.js';
import { planLongText } from './plan-text.js';
import type { Scope } from './scope.js';

/** The thread keeps the last catalog of each database. */
export interface PlanRequest {
  readonly sql: string;
  readonly scope: Omit<Scope, 'catalog'>;
  readonly database: string;
  /** Absent when the thread has it already. */
  readonly catalog: Catalog | undefined;
}

/** After asking for bytes, the thread sleeps until they are granted or it is ended. */
export type PlanReply = { readonly needs: number } | { readonly outcome: PackedOutcome };

/** The least that is asked for at once. */
const STEP_BYTES = 2 ** 20;
/** For this thread's copies of the text, and of what it becomes. */
const BYTES_PER_CHARACTER = 4;

const catalogs = new Map<string, Catalog>();
/** Counts the grants. */
const grants: Int32Array = workerData;
const reply = (message: PlanReply) => parentPort?.postMessage(message);

parentPort?.on('message', async ({ sql, scope, database, catalog }: PlanRequest) => {
  if (catalog) catalogs.set(database, catalog);
  await loadParser();
  let left = 0;
  const spend = (bytes: number) => {
    left -= bytes;
    if (left >= 0) return;
    const [needs, granted] = [Math.max(-left, STEP_BYTES), Atomics.load(grants, 0)];
    reply({ needs });
    Atomics.wait(grants, 0, granted);
    left += needs;
  };
  spend(BYTES_PER_CHARACTER * sql.length);
  const whole = { ...scope, catalog: required(catalogs.get(database)) };
  reply({ outcome: pack(within({ depth: MOST.depth, spend }, () => planLongText(sql, whole))) });
});
