import type { Config } from '../../config/config.js';
import { databaseOf, holdsCopies, ownNameOf } from '../../tenants/placement.js';
import type { Registry } from '../../tenants/registry.js';
import { nameTaken } from '../../tenants/tenant-error.js';
import type { TenantRecord } from '../../tenants/tenant-record.js';
import { atHost, atLocation, homeOf, locate } from '../location.js';
import type { ChangeOptions } from '../records/change-options.js';
import { findWhole, refuseConfigured, refuseHalfRenamed, whileLocked } from '../records/existing.js';
import { settleMoves } from '../records/leftovers.js';
import { checkName } from '../records/tenant-spec.js';
import { requireVacant } from '../storage/attempt.js';
import { ensureRole, planRole } from '../storage/own-role.js';
import { repointBodies } from '../storage/own-schema.js';
import { storageOf } from '../storage/storage-of.js';

/** Renames a tenant and its schema or database. If it is cut short, running it again finishes it. */
export async function renameTenant(
  config: Config,
  registry: Registry,
  name: string,
  newName: string,
  options: ChangeOptions = {},
): Promise<TenantRecord> {
  checkName(newName, config);
  // In one order, so that two opposite renames do not wait for each other.
  const [first, second] = name < newName ? [name, newName] : [newName, name];
  return whileLocked(registry, first, () =>
    whileLocked(registry, second, async () => {
      const tenant = await findWhole(registry, name);
      refuseConfigured(tenant, 'rename');
      refuseHalfRenamed(tenant, newName);
      if (await registry.find(newName)) throw nameTaken(newName);
      if (!options.dryRun) await settleMoves(config, registry, tenant);
      const ownDatabase = tenant.ownDatabase && ownNameOf(newName, config);
      const renamed = { ...tenant, name: newName, ownDatabase };
      await rename(config, registry, tenant, renamed, options);
      return renamed;
    }),
  );
}

function rename(config: Config, registry: Registry, old: TenantRecord, renamed: TenantRecord, options: ChangeOptions) {
  const [from, to] = [storageOf(locate(old, config)), storageOf(locate(renamed, config))];
  const newHome = homeOf(to.at);
  return atHost(from.at, async (host) => {
    const storage = await from.home.oid(host);
    const done = old.progress?.storage !== undefined && old.progress.storage === (await to.home.oid(host));
    if (!done) await requireVacant(host, to);
    const role = old.role && (await planRole(host, ownNameOf(renamed.name, config), old.role));
    if (options.dryRun) return;

    await registry.whileHeld(old.name, async () => {
      if (!done && storage !== undefined && newHome !== undefined) {
        await registry.update(old.name, { progress: { renamingTo: renamed.name, storage } });
        await from.home.rename?.(host, newHome).catch(async (error: unknown) => {
          if ((await from.home.oid(host)) === storage) await registry.update(old.name, { progress: {} });
          throw error;
        });
      }
      if (role) await ensureRole(host, role);
      // Its functions name its schema where the shared ones that they were copied from name theirs.
      if (to.at.kind === 'schema' && holdsCopies(to.at)) {
        const { schema } = to.at;
        await atLocation({ ...to.at, role }, (client) => repointBodies(client, ownNameOf(old.name, config), schema));
      }
      // The row tenants' role is named for its database.
      const { harden } = options;
      if (harden && !role && databaseOf(to.at) !== undefined)
        await atLocation(to.at, (client) => harden(client, to.at, true));
      await registry.update(old.name, {
        name: renamed.name,
        ownDatabase: renamed.ownDatabase,
        ...(role && { role }),
        progress: {},
      });
    });
  });
}
