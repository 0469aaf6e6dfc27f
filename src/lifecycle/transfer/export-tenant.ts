import type { Config } from '../../config/config.js';
import type { Registry } from '../../tenants/registry.js';
import { locate } from '../location.js';
import { findWhole, refuseHalfRenamed } from '../records/existing.js';
import { storageOf } from '../storage/storage-of.js';
import { encodeExport, writePrivately } from './export-file.js';

/** The file's bytes. The tenant is served meanwhile, but cannot be moved, renamed or dropped. */
async function* exportBytes(config: Config, registry: Registry, name: string): AsyncGenerator<Buffer> {
  const unlock = await registry.lock(name);
  try {
    const tenant = await findWhole(registry, name);
    refuseHalfRenamed(tenant);
    yield* encodeExport(storageOf(locate(tenant, config)).read(tenant.metadata));
  } finally {
    await unlock();
  }
}

export const exportTenant = (config: Config, registry: Registry, name: string, file: string): Promise<void> =>
  writePrivately(file, exportBytes(config, registry, name));
