import type { Registry } from '../../tenants/registry.js';
import { TenantError, unknownTenant } from '../../tenants/tenant-error.js';
import { isWhole, type TenantRecord } from '../../tenants/tenant-record.js';

export async function findWhole(registry: Registry, name: string): Promise<TenantRecord> {
  const tenant = await registry.find(name);
  if (!tenant || !isWhole(tenant)) throw unknownTenant(name);
  return tenant;
}

export async function whileLocked<T>(registry: Registry, name: string, work: () => Promise<T>): Promise<T> {
  const unlock = await registry.lock(name);
  try {
    return await work();
  } finally {
    await unlock();
  }
}

export function refuseConfigured({ name, configured }: TenantRecord, verb: string): void {
  if (!configured) return;
  throw new TenantError(
    'conflict',
    `tenant "${name}" is defined in the config file; to ${verb} it, suspend it, which records it in the registry, and remove it from the file`,
  );
}

/** Its storage may be under either name. With `to`, the same rename may go on. */
export function refuseHalfRenamed({ name, progress }: TenantRecord, to?: string): void {
  const pending = progress?.renamingTo;
  if (pending === undefined || pending === to) return;
  throw new TenantError('conflict', `renaming tenant "${name}" to "${pending}" was cut short; run that again first`);
}
