import type { Config } from '../../config/config.js';
import { placementOf, schemaOf } from '../../tenants/placement.js';
import type { TenantRecord } from '../../tenants/tenant-record.js';

/** A tenant as `--json` and the admin API show it. */
export const summarize = (tenant: TenantRecord, config: Config) => ({
  name: tenant.name,
  id: tenant.id ?? null,
  isolation: tenant.isolation,
  database: tenant.database,
  schema: schemaOf(placementOf(tenant, config)) ?? null,
  own_database: tenant.ownDatabase ?? null,
  state: tenant.state === 'active' && tenant.progress?.move ? 'moving' : tenant.state,
  move: tenant.progress?.move ?? null,
  configured: tenant.configured,
  metadata: tenant.metadata,
});
