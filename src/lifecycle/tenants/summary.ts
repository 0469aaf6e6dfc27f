import type { Config } from '../../config/config.js';
import type { TenantRecord } from '../../tenants/tenant-record.js';

/** A tenant as `--json` and the admin API show it. */
export const summarize = (tenant: TenantRecord, { rules }: Config) => ({
  name: tenant.name,
  id: tenant.id ?? null,
  isolation: tenant.isolation,
  database: tenant.database,
  schema: tenant.isolation === 'schema' ? rules.schemaPrefix + tenant.name : null,
  own_database: tenant.ownDatabase ?? null,
  state: tenant.state,
  configured: tenant.configured,
  metadata: tenant.metadata,
});
