import type { Config } from '../../config/config.js';
import type { CancelRequest } from '../../session/session-table.js';
import type { MetricsSnapshot } from '../../telemetry/metrics.js';
import type { RecentRefusal } from '../../telemetry/recent-refusals.js';
import type { CostReport } from '../../telemetry/statement-costs.js';
import type { PauseStep } from '../pause-steps.js';

export interface Assignment {
  readonly index: number;
  /** The worker's share of the config in force. A worker never reads the file. */
  readonly config: Config;
  readonly saltKey: Buffer;
  readonly pauseSteps: readonly (readonly [PauseStep, database: string])[];
}

/** What a worker can ask of the primary. */
export interface PrimaryCalls {
  /** A worker's first call, which also shows that it can now hear. */
  assignment(): Assignment;
  cancel(owner: number, request: CancelRequest): Promise<boolean>;
}

/** What the primary can ask of a worker. */
export interface WorkerCalls {
  /** Resolves once it listens, or rejects with one line for a person. */
  started(): Promise<void>;
  apply(config: Config): Promise<void>;
  reopenAudit(): Promise<void>;
  refreshTenants(): Promise<void>;
  cancel(request: CancelRequest): Promise<boolean>;
  metrics(labelled: ReadonlySet<string> | undefined): Promise<MetricsSnapshot>;
  recentRefusals(tenant: string | undefined): Promise<readonly RecentRefusal[]>;
  statementCosts(tenant: string): Promise<CostReport>;
  reachability(): Promise<Record<string, boolean>>;
  takePauseStep(step: PauseStep, database: string): Promise<string | undefined>;
  stop(how: 'drain' | 'close'): Promise<void>;
}
