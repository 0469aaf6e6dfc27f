import type { Config } from '../../config/config.js';
import { withRegistry } from '../../tenants/registry.js';
import { isWhole } from '../../tenants/tenant-record.js';
import { settleMoves } from '../records/leftovers.js';

/** Clears up after the tenant's move. It does nothing while a command is at work on the tenant. */
export function recoverMove(config: Config, name: string): Promise<'finished' | 'undone' | undefined> {
  // The lock goes with the registry's connection.
  return withRegistry(config, async (registry) => {
    const tenant = (await registry.tryLock(name)) && (await registry.find(name));
    const move = tenant && isWhole(tenant) && tenant.progress?.move;
    if (!tenant || !move) return undefined;
    await settleMoves(config, registry, tenant, [move.from, move.to]);
    const { isolation = tenant.isolation } = move;
    return tenant.database === move.to && tenant.isolation === isolation ? 'finished' : 'undone';
  });
}
