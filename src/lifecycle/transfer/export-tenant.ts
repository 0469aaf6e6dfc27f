import type { Config } from '../../config/config.js';
import type { Registry, TenantRecord } from '../../tenants/registry.js';
import { unknownTenant } from '../../tenants/tenant-error.js';
import { encodeExport, writePrivately } from './export-file.js';
import { readTenant } from './read-tenant.js';

export async function findTenant(registry: Registry, name: string): Promise<TenantRecord> {
  const tenant = await registry.find(name);
  if (tenant && tenant.state !== 'creating' && tenant.state !== 'dropping') return tenant;
  throw unknownTenant(name);
}

/** The file's bytes. The tenant is served meanwhile, but cannot be moved, renamed or dropped. */
export async function* exportBytes(config: Config, registry: Registry, name: string): AsyncGenerator<Buffer> {
  const unlock = await registry.lock(name);
  try {
    yield* encodeExport(readTenant(config, await findTenant(registry, name)));
  } finally {
    await unlock();
  }
}

export const exportTenant = (config: Config, registry: Registry, name: string, file: string): Promise<void> =>
  writePrivately(file, exportBytes(config, registry, name));
