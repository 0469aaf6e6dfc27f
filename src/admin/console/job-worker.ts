import { parentPort, workerData } from 'node:worker_threads';
import type { Config, LoginConfig } from '../../config/config.js';
import { diagnose } from '../../inspect/doctor/diagnose.js';
import { allowOnly, FixedAllowance } from '../../sql/allowance.js';
import type { Tenant } from '../../tenants/tenant-record.js';
import { explainAs } from '../explain/explain-as.js';

export type Job = { readonly config: Config } & (
  | { readonly kind: 'doctor' }
  | { readonly kind: 'explain'; readonly login?: LoginConfig; readonly tenant?: Tenant; readonly sql: string }
);

const SCAN_TIMEOUT_MS = 10_000;
const EXPLAIN_BYTES = 128 * 2 ** 20;
const EXPLAIN_DEPTH = 1000;

const job: Job = workerData;
if (job.kind === 'explain') allowOnly(new FixedAllowance(EXPLAIN_BYTES, EXPLAIN_DEPTH));
const result = await (job.kind === 'doctor'
  ? diagnose(job.config, SCAN_TIMEOUT_MS)
  : explainAs(job.config, job.login, job.tenant, job.sql));
parentPort?.postMessage(JSON.stringify(result));
