import type { Config } from '../../config/config.js';
import { type OwnRole, ownNameOf } from '../../tenants/placement.js';
import type { Registry } from '../../tenants/registry.js';
import type { TenantRecord } from '../../tenants/tenant-record.js';
import { atHost, locate } from '../location.js';
import { admitRole, checkHost } from '../storage/confine-role.js';
import { planRole } from '../storage/own-role.js';

/** The role that a tenant would get, or an error if it cannot have one. It changes nothing. */
export function roleFor(config: Config, tenant: TenantRecord): Promise<OwnRole> {
  const at = locate(tenant, config);
  return atHost(at, async (host) => {
    const role = await planRole(host, ownNameOf(tenant.name, config), tenant.progress?.role);
    await checkHost(host, at);
    return role;
  });
}

/** Under the tenant's lock. Makes a role for a tenant that is in service, and leaves it to the caller to switch over. */
export async function prepareRole(config: Config, registry: Registry, tenant: TenantRecord): Promise<OwnRole> {
  const role = await roleFor(config, tenant);
  await registry.update(tenant.name, { progress: { ...tenant.progress, role } });
  const at = locate({ ...tenant, role }, config);
  await atHost(at, (host) => admitRole(host, at));
  return role;
}
