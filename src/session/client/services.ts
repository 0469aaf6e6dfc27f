import type { AuditLog } from '../../audit-log/audit-log.js';
import type { MemoryBudget } from '../../memory/budget.js';
import type { Databases } from '../../routing/databases.js';
import type { Usages } from '../../routing/tenant-usage.js';
import type { RecentRefusals } from '../../telemetry/recent-refusals.js';
import type { TenantDirectory } from '../../tenants/tenant-directory.js';
import type { ErrandServices } from '../decide/errands.js';
import type { RouterServices } from '../decide/router.js';
import type { LeaseServices } from '../link/lease.js';

/** What a session uses of all that one proxy's sessions share. */
export interface SessionServices extends RouterServices, LeaseServices, ErrandServices {
  /** The proxy is stopping, and each session ends once it is between transactions. */
  readonly draining: boolean;
  readonly tenants: TenantDirectory;
  readonly databases: Databases;
  readonly usages: Usages;
  readonly memory: MemoryBudget;
  readonly audit: AuditLog;
  readonly recentRefusals: RecentRefusals;
}
