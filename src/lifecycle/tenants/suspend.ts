import type { Registry } from '../../tenants/registry.js';
import type { TenantRecord } from '../../tenants/tenant-record.js';
import { findWhole, whileLocked } from '../records/existing.js';

/** Suspends or resumes a tenant. Doing either twice is no error. */
export function setState(
  registry: Registry,
  name: string,
  state: 'active' | 'suspended',
  { dryRun }: { readonly dryRun?: boolean | undefined } = {},
): Promise<TenantRecord> {
  return whileLocked(registry, name, async () => {
    const tenant = await findWhole(registry, name);
    if (!dryRun) await registry.update(name, { state });
    return { ...tenant, state };
  });
}
