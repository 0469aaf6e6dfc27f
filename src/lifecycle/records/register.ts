import type { Config } from '../../config/config.js';
import { wantsRole } from '../../tenants/placement.js';
import type { Registry } from '../../tenants/registry.js';
import { idTaken, nameTaken, TenantError } from '../../tenants/tenant-error.js';
import type { Progress, TenantRecord } from '../../tenants/tenant-record.js';
import { atHost, locate } from '../location.js';
import { requireVacant } from '../storage/attempt.js';
import { dropRole } from '../storage/own-role.js';
import type { CreateOptions, Storage } from '../storage/storage.js';
import { storageOf } from '../storage/storage-of.js';
import type { ChangeOptions } from './change-options.js';
import { whileLocked } from './existing.js';
import { roleFor } from './new-role.js';
import { recordFor, type TenantSpec } from './tenant-spec.js';

/** Makes the storage, by `create` or by `load`, and hands it the options. */
type Build = (storage: Storage, options: CreateOptions) => Promise<void>;

/** All or nothing: proxies see the tenant only once it is complete. */
export async function registerTenant(
  config: Config,
  registry: Registry,
  spec: TenantSpec & { readonly isRecast?: boolean | undefined },
  { dryRun, harden, alongside }: ChangeOptions,
  build: Build,
): Promise<TenantRecord> {
  const asked = recordFor(spec, config);
  const became = spec.isRecast && asked.isolation !== 'row' ? asked.isolation : undefined;
  const tenant = { ...asked, ...(became && { became }) };
  const { name } = tenant;
  const storage = storageOf(locate(tenant, config));
  return whileLocked(registry, name, async () => {
    const leftover = await registry.find(name);
    if (leftover?.state === 'dropping')
      throw new TenantError('conflict', `tenant "${name}" is partly dropped; drop it again first`);
    if (leftover && (leftover.state !== 'creating' || leftover.configured)) throw nameTaken(name);
    await requireFreeId(config, registry, tenant, dryRun);
    if (leftover && !dryRun) await undoCreate(config, registry, leftover);
    if (!(leftover && dryRun)) await atHost(storage.at, (host) => requireVacant(host, storage));
    await storage.checkId?.();
    const role = wantsRole(tenant, config) ? await roleFor(config, tenant) : undefined;
    await alongside?.({ ...tenant, role }, true);
    if (dryRun) return tenant;

    await registry.insert({ ...tenant, state: 'creating' });
    try {
      // Recorded before it is made, so that a killed attempt's role is found again.
      if (role) await registry.update(name, { role });
      if (became) await registry.update(name, { became, ownDatabase: tenant.ownDatabase });
      const record = (progress: Progress) => registry.update(name, { progress });
      await build(storageOf(locate({ ...tenant, role }, config)), { harden, record });
      await alongside?.({ ...tenant, role }, false);
      await registry.update(name, { state: 'active', progress: {} });
      return tenant;
    } catch (error) {
      // If this fails too, the tenant stays `creating`, which the next attempt undoes.
      await undoIfUnfinished(config, registry, name).catch(() => {});
      throw error;
    }
  });
}

/** The caller holds the tenant's lock, so the attempt that left it `creating` is over. */
export async function undoCreate(config: Config, registry: Registry, tenant: TenantRecord): Promise<void> {
  const at = locate(tenant, config);
  await storageOf(at).drop(tenant.progress ?? {});
  if (tenant.role) await dropRole(at.endpoint, tenant.role);
  await registry.remove(tenant.name);
}

async function undoIfUnfinished(config: Config, registry: Registry, name: string): Promise<void> {
  const tenant = await registry.find(name);
  if (tenant?.state === 'creating') await undoCreate(config, registry, tenant);
}

/** A killed attempt under another name does not keep the id. */
async function requireFreeId(config: Config, registry: Registry, { name, id }: TenantRecord, dryRun = false) {
  const owner = id === undefined ? undefined : await registry.ownerOfId(id);
  if (owner === undefined || owner === name) return;
  const unlock = await registry.lock(owner, 0).catch(() => Promise.reject(idTaken(owner)));
  try {
    const other = await registry.find(owner);
    if (other && other.state !== 'creating') throw idTaken(owner);
    if (other && !dryRun) await undoCreate(config, registry, other);
  } finally {
    await unlock();
  }
}
