import { describeFailure } from '../../catalog/direct-connection.js';
import type { Config } from '../../config/config.js';
import type { Registry } from '../../tenants/registry.js';
import { withClient } from '../connections.js';
import { placeOf } from '../location.js';
import type { ChangeOptions } from '../records/change-options.js';
import { findWhole, refuseHalfRenamed } from '../records/existing.js';
import { livesAt, settleMoves } from '../records/leftovers.js';
import { readMarkers } from '../storage/markers.js';
import { sealSourceAfter } from '../storage/seal.js';
import { copyTenant, expectRoom } from './copy-tenant.js';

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
    const arrived = { ...tenant, database: to };
    const { url } = placeOf(arrived, config);
    const work = from === to ? 'none' : (await livesAt(config, tenant, to)) ? 'registry' : 'copy';
    const settle = async () => settleMoves(config, registry, await findWhole(registry, name), [from, to]);
    const commit = () => registry.update(name, { database: to });

    if (dryRun) {
      const markers = await withClient(url, undefined, readMarkers);
      const leftover = markers.some((marker) => marker.name === name && marker.side !== 'fence');
      if (work === 'copy' && !leftover) await expectRoom(config, arrived);
      return { name, from, to, work };
    }

    await settle();
    if (work === 'registry') await registry.whileHeld(name, commit);
    if (work !== 'copy') return { name, from, to, work };

    await expectRoom(config, arrived);
    await registry.whileHeld(name, async () => {
      try {
        await sealSourceAfter(config, tenant, async () => {
          await copyTenant(config, tenant, arrived, harden);
          // If the registry went away during the copy, the source is better left open.
          await registry.find(name);
        });
        await commit();
      } catch (error) {
        // The registry is asked again, because an update that seemed to fail may have been committed.
        await settle().catch((failure: unknown) => {
          throw new Error(
            `${describeFailure(error)}\nclearing up failed too (${describeFailure(failure)}); run the move again`,
          );
        });
        throw error;
      }
    });
    await settle().catch((error: unknown) => {
      throw new Error(
        `"${name}" is now in "${to}", but its old copy remains (${describeFailure(error)}); run the move again`,
      );
    });
    return { name, from, to, work };
  } finally {
    await unlock();
  }
}
