import { describeFailure } from '../../catalog/direct-connection.js';
import type { Config } from '../../config/config.js';
import { roleOf } from '../../tenants/placement.js';
import type { Registry } from '../../tenants/registry.js';
import { TenantError } from '../../tenants/tenant-error.js';
import { withClient } from '../connections.js';
import { atHost, atLocation, homeOf, locate, needsHost } from '../location.js';
import type { ChangeOptions } from '../records/change-options.js';
import { findWhole, refuseHalfRenamed } from '../records/existing.js';
import { livesAt, settleMoves } from '../records/leftovers.js';
import { expectNoRows } from '../rows/moved-rows.js';
import { checkHost } from '../storage/confine-role.js';
import { readMarkers } from '../storage/markers.js';
import { planRole } from '../storage/own-role.js';
import type { Storage } from '../storage/storage.js';
import { storageOf } from '../storage/storage-of.js';

const LATER = 'a running proxy will try again, or run the move again';

export interface Move {
  readonly name: string;
  readonly from: string;
  readonly to: string;
  /** Only the registry changes if the two entries lead to the same data. */
  readonly work: 'none' | 'registry' | 'copy';
}

export async function moveTenant(
  config: Config,
  registry: Registry,
  name: string,
  to: string,
  { dryRun, harden }: ChangeOptions = {},
): Promise<Move> {
  const unlock = await registry.lock(name);
  try {
    const tenant = await findWhole(registry, name);
    refuseHalfRenamed(tenant);
    const from = tenant.database;
    const target = storageOf(locate({ ...tenant, database: to }, config));
    const source = storageOf(locate(tenant, config));
    const work = from === to ? 'none' : (await livesAt(config, tenant, to)) ? 'registry' : 'copy';
    const settle = async () => settleMoves(config, registry, await findWhole(registry, name), [from, to]);
    const commit = () => registry.update(name, { database: to });

    // The manifest comes first, and names whatever cannot travel.
    if (work === 'copy' && tenant.role && !tenant.progress?.move) for await (const _ of source.read({})) break;

    if (dryRun) {
      const markers = await withClient(target.at.endpoint, undefined, readMarkers);
      const leftover = markers.some((marker) => marker.name === name && marker.side !== 'fence');
      if (work === 'copy' && !leftover) await expectRoom(target);
      return { name, from, to, work };
    }

    await settle();
    if (work === 'registry') await registry.whileHeld(name, commit);
    if (work !== 'copy') return { name, from, to, work };

    await expectRoom(target);
    await registry.whileHeld(name, async () => {
      try {
        await registry.update(name, { progress: { move: { from, to } } });
        await source.fence(async (holder) => {
          await target.load(source.read(tenant.metadata, holder), { by: 'move' });
          // Hardening is the URL's role's work, and a database that a tenant's role owns needs none.
          const visit = needsHost(target.at) ? atHost : tenant.role ? undefined : atLocation;
          if (harden) await visit?.(target.at, (client) => harden(client, target.at, true));
          // If the registry went away during the copy, the source is better left open.
          await registry.find(name);
        });
        await commit();
      } catch (error) {
        // The registry is asked again, because an update that seemed to fail may have been committed.
        await settle().catch((failure: unknown) => {
          throw new Error(`${describeFailure(error)}\nclearing up failed too (${describeFailure(failure)}); ${LATER}`);
        });
        throw error;
      }
    });
    await settle().catch((error: unknown) => {
      throw new Error(`"${name}" is now in "${to}", but its old copy remains (${describeFailure(error)}); ${LATER}`);
    });
    return { name, from, to, work };
  } finally {
    await unlock();
  }
}

/** Throws if something at the destination has the tenant's name or id. */
function expectRoom({ at, home, contents }: Storage): Promise<void> {
  return withClient(at.endpoint, undefined, async (host) => {
    if ((await home.oid(host)) !== undefined) {
      throw new TenantError('conflict', `"${at.server}" already has a ${at.kind} "${homeOf(at)}" that no move made`);
    }
    const role = roleOf(at);
    if (role && (await planRole(host, role.name, role)).name !== role.name) {
      throw new TenantError('conflict', `"${at.server}" already has a role "${role.name}", which is another tenant's`);
    }
    if (role) await checkHost(host, at);
    if (at.id !== undefined) await expectNoRows(host, await contents.sharedTables(host), at.id);
  });
}
