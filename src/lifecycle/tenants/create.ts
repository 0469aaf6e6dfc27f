import type { Config } from '../../config/config.js';
import { displayName } from '../../isolation/index.js';
import type { Registry } from '../../tenants/registry.js';
import { idTaken, nameTaken, TenantError } from '../../tenants/tenant-error.js';
import type { TenantRecord } from '../../tenants/tenant-record.js';
import { placeOf } from '../location.js';
import { provision } from '../provision/provision.js';
import type { ChangeOptions } from '../records/change-options.js';
import { whileLocked } from '../records/existing.js';
import { recordFor, type TenantSpec } from '../records/tenant-spec.js';
import { tablesForId, tenantTables } from '../rows/shared-tables.js';
import { atHost, type Fill, makeStorage, removeStorage, requireVacant } from '../storage/storage.js';

export interface CreateOptions extends ChangeOptions {
  /** Runs in place of the migrations. */
  readonly fill?: Fill<TenantRecord> | undefined;
}

/** All or nothing: proxies see the tenant only once it is complete. */
export async function createTenant(
  config: Config,
  registry: Registry,
  spec: TenantSpec,
  { dryRun, fill, harden }: CreateOptions = {},
): Promise<TenantRecord> {
  const tenant = recordFor(spec, config);
  const { name } = tenant;
  const place = placeOf(tenant, config);
  return whileLocked(registry, name, async () => {
    const leftover = await registry.find(name);
    if (leftover?.state === 'dropping')
      throw new TenantError('conflict', `tenant "${name}" is partly dropped; drop it again first`);
    if (leftover && (leftover.state !== 'creating' || leftover.configured)) throw nameTaken(name);
    await requireFreeId(config, registry, tenant, dryRun);
    if (leftover && !dryRun) await undoCreate(config, registry, leftover);
    if (!(leftover && dryRun)) await atHost(place, (client) => requireVacant(client, place));
    if (tenant.isolation === 'row') await requireUsableId(config, tenant);
    if (dryRun) return tenant;

    const migrate: Fill = async (client) => {
      if (tenant.isolation !== 'row') await provision(client, place, config);
    };
    await registry.insert({ ...tenant, state: 'creating' });
    try {
      await makeStorage(config, tenant, fill ?? migrate, {
        harden,
        fillsRows: fill !== undefined,
        record: (progress) => registry.update(name, { progress }),
      });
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
  await removeStorage(config, tenant, tenant.progress ?? {});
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

function requireUsableId(config: Config, tenant: TenantRecord): Promise<void> {
  return atHost(placeOf(tenant, config), async (client) => {
    const tables = await tenantTables(client, config.rules);
    const [first] = tables;
    if (!first || (await tablesForId(client, tables, tenant.id ?? '')).length > 0) return;
    const { relation, column } = first.key;
    throw new TenantError(
      'invalid',
      `the id "${tenant.id}" fits no tenant column; ${displayName(relation)}.${column.name} is ${column.baseType.name}`,
    );
  });
}
