import { parentPort } from 'node:worker_threads';
import type { Catalog } from '../catalog/catalog.js';
import { required } from '../sql/ast.js';
import { loadParser } from '../sql/parser.js';
import { planText } from './plan-text.js';
import type { Scope } from './scope.js';

/** The thread answers each request with an Outcome. It keeps the last catalog of each database. */
export interface PlanRequest {
  readonly sql: string;
  readonly scope: Omit<Scope, 'catalog'>;
  readonly database: string;
  /** Absent when the thread has it already. */
  readonly catalog: Catalog | undefined;
}

const catalogs = new Map<string, Catalog>();

parentPort?.on('message', async ({ sql, scope, database, catalog }: PlanRequest) => {
  if (catalog) catalogs.set(database, catalog);
  await loadParser();
  parentPort?.postMessage(planText(sql, { ...scope, catalog: required(catalogs.get(database)) }));
});
