import type { Config } from '../../config/config.js';
import type { Registry } from '../../tenants/registry.js';
import { TenantError } from '../../tenants/tenant-error.js';
import type { TenantRecord } from '../../tenants/tenant-record.js';
import { withClient } from '../connections.js';
import { hasOwnShared } from '../history.js';
import { locate } from '../location.js';
import { planRecast } from '../recast/recast.js';
import type { ChangeOptions } from '../records/change-options.js';
import { findWhole, refuseHalfRenamed, whileLocked } from '../records/existing.js';
import { registerTenant } from '../records/register.js';
import { recordFor, type TenantSpec } from '../records/tenant-spec.js';
import { changeId } from '../rows/change-id.js';
import { expectCopyable } from '../rows/copy-obstacles.js';
import { storageOf } from '../storage/storage-of.js';

/** A new tenant with one snapshot of another's data. That one is served meanwhile, but cannot be moved or dropped. */
export function copyTenant(
  config: Config,
  registry: Registry,
  from: string,
  spec: TenantSpec,
  options: ChangeOptions,
): Promise<TenantRecord> {
  return whileLocked(registry, from, async () => {
    const original = await findWhole(registry, from);
    refuseHalfRenamed(original);
    const { isolation = original.isolation, database = original.database } = spec;
    if (original.id !== undefined && spec.id === undefined)
      throw new TenantError('invalid', `"${from}" has an id, so its copy needs one too (--id)`);

    const source = storageOf(locate(original, config));
    const changesKind = isolation !== original.isolation;
    const copy = { ...spec, isolation, database, isRecast: changesKind || source.at.isRecast };
    const recasting = changesKind
      ? await planRecast(source, locate({ ...recordFor(copy, config), became: isolation }, config))
      : undefined;
    if (!changesKind && isolation !== 'database' && database === original.database)
      await withClient(source.at.endpoint, undefined, (host) => expectCopyable(host, source.at));
    // The manifest comes first, and names whatever cannot travel.
    if (options.dryRun && !changesKind) for await (const _ of source.read({})) break;

    // Code that a tenant wrote may run as no role but a tenant's.
    const settings = original.role ? { ...config, ownRole: true } : config;
    return registerTenant(settings, registry, copy, options, async (storage, creating) => {
      await storage.load(source.read({}, undefined, recasting?.recast), { by: 'import', ...creating });
      await recasting?.finish();
      if (hasOwnShared(storage.at)) await changeId(storage.at, original.id);
    });
  });
}
