import type { AuditLog } from '../audit-log/audit-log.js';
import type { Authenticator } from '../auth/authenticator.js';
import type { Config } from '../config/config.js';
import type { Planner } from '../isolation/index.js';
import type { Databases } from '../routing/databases.js';
import type { Targets } from '../routing/targets.js';
import type { Usages } from '../routing/tenant-usage.js';
import type { Logger } from '../telemetry/log.js';
import type { Metrics } from '../telemetry/metrics.js';
import type { RecentRefusals } from '../telemetry/recent-refusals.js';
import type { TenantDirectory } from '../tenants/tenant-directory.js';
import type { LateSequenceReaders } from './link/late-sequence-readers.js';
import type { SessionTable } from './session-table.js';

/** What all the sessions of one proxy share. A reload replaces the parts that are not read-only. */
export interface Services {
  config: Config;
  /** The proxy is stopping, and each session ends once it is between transactions. */
  draining: boolean;
  readonly log: Logger;
  readonly metrics: Metrics;
  readonly planner: Planner;
  authenticator: Authenticator;
  readonly tenants: TenantDirectory;
  readonly databases: Databases;
  targets: Targets;
  readonly readsSequencesLate: LateSequenceReaders;
  readonly usages: Usages;
  readonly audit: AuditLog;
  readonly recentRefusals: RecentRefusals;
  readonly sessions: SessionTable;
}
