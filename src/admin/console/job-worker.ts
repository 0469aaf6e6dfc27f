import { parentPort, workerData } from 'node:worker_threads';
import type { Config, TenantConfig } from '../../config/config.js';
import { diagnose } from '../../inspect/doctor/diagnose.js';
import { allowOnly, FixedAllowance, MOST } from '../../sql/allowance.js';
import type { Asker } from '../explain/connect-as.js';
import { explainAs } from '../explain/explain-as.js';
import { askForTenants, type TenantLine } from './tenant-line.js';

export type Job = { readonly config: Config } & (
  | { readonly kind: 'doctor' }
  | { readonly kind: 'explain'; readonly line: TenantLine; readonly asker: Asker; readonly sql: string }
);

const SCAN_TIMEOUT_MS = 10_000;
const EXPLAIN_BYTES = 128 * 2 ** 20;

function work(job: Job): Promise<unknown> {
  if (job.kind === 'doctor') return diagnose(job.config, SCAN_TIMEOUT_MS);
  allowOnly(new FixedAllowance(EXPLAIN_BYTES, MOST.depth));
  const tenants = new Map<string, TenantConfig>();
  return explainAs({ ...job.config, tenants }, askForTenants(job.line, tenants), job.asker, job.sql);
}

parentPort?.postMessage(JSON.stringify(await work(workerData)));
