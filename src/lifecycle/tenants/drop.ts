import pg from 'pg';
import type { Config } from '../../config/config.js';
import type { Registry } from '../../tenants/registry.js';
import { TenantError, unknownTenant } from '../../tenants/tenant-error.js';
import type { TenantRecord } from '../../tenants/tenant-record.js';
import { locate } from '../location.js';
import { refuseConfigured, refuseHalfRenamed, whileLocked } from '../records/existing.js';
import { settleMoves } from '../records/leftovers.js';
import { undoCreate } from '../records/register.js';
import { dropRole } from '../storage/own-role.js';
import { storageOf } from '../storage/storage-of.js';

/** Erases a tenant. If it is cut short, the tenant stays `dropping` and unserved until it is run again. */
export function dropTenant(
  config: Config,
  registry: Registry,
  name: string,
  { dryRun }: { readonly dryRun?: boolean | undefined } = {},
): Promise<TenantRecord> {
  return whileLocked(registry, name, async () => {
    const tenant = await registry.find(name);
    if (!tenant) throw unknownTenant(name);
    refuseConfigured(tenant, 'drop');
    refuseHalfRenamed(tenant);
    // Refuses a database that the config no longer has.
    locate(tenant, config);
    if (!dryRun) await (tenant.state === 'creating' ? undoCreate : erase)(config, registry, tenant);
    return tenant;
  });
}

async function erase(config: Config, registry: Registry, tenant: TenantRecord): Promise<void> {
  const { name, id, state } = tenant;
  // If the config has since given the id to another tenant, the rows are that one's.
  const owned = id === undefined || (await registry.ownerOfId(id)) === name ? tenant : { ...tenant, id: undefined };
  await registry.update(name, { state: 'dropping' });
  try {
    await settleMoves(config, registry, tenant);
    await registry.whileHeld(name, () => storageOf(locate(owned, config)).drop());
  } catch (error) {
    const refused = error instanceof TenantError || (error instanceof pg.DatabaseError && error.code === '23503');
    if (!refused || state === 'dropping' || state === 'creating') throw error;
    await registry.update(name, { state: state === 'moving' ? 'active' : state });
    const kind = error instanceof TenantError ? error.kind : 'conflict';
    throw new TenantError(kind, `tenant "${name}" was not dropped: ${error.message}`);
  }
  const role = tenant.role ?? tenant.progress?.role;
  if (role) await dropRole(locate(tenant, config).endpoint, role);
  await registry.remove(name);
}
