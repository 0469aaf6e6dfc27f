import type { Config } from '../../config/config.js';
import type { Registry } from '../../tenants/registry.js';
import type { TenantRecord } from '../../tenants/tenant-record.js';
import { provision } from '../provision/provision.js';
import type { ChangeOptions } from '../records/change-options.js';
import { registerTenant } from '../records/register.js';
import type { TenantSpec } from '../records/tenant-spec.js';
import { copyTenant } from './copy.js';

/** A new tenant, with the migrations applied or as a copy of another. */
export function createTenant(
  config: Config,
  registry: Registry,
  spec: TenantSpec,
  options: ChangeOptions = {},
): Promise<TenantRecord> {
  if (spec.from !== undefined) return copyTenant(config, registry, spec.from, spec, options);
  return registerTenant(config, registry, spec, options, (storage, creating) =>
    storage.create((client, host) => provision({ client, host }, storage.at, config), creating),
  );
}
