import type { TenantRecord } from '../../tenants/tenant-record.js';
import type { Harden } from '../storage/storage.js';

/** For work that gives a tenant new storage, or its storage a new name. */
export interface ChangeOptions {
  /** Check everything, and change nothing. */
  readonly dryRun?: boolean | undefined;
  readonly harden?: Harden | undefined;
  /** More to register for a new tenant. It gets a dry run before any work, and its failure undoes the tenant. */
  readonly alongside?: ((tenant: TenantRecord, dryRun: boolean) => Promise<void>) | undefined;
}
