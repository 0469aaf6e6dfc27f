import { TENANT_ROLE } from '../catalog/tenant-role.js';
import type { Config } from '../config/config.js';
import { tenantSchemaGrants } from '../harden/grants.js';
import { hardenDatabase } from '../harden/harden.js';
import type { Harden } from '../lifecycle/storage/storage.js';
import { roleOf, schemaOf } from '../tenants/placement.js';

/** What `hardened: true` asks of a tenant's new storage. */
export function hardenerFor({ rules }: Config): Harden | undefined {
  if (!rules.hardened) return undefined;
  return async (client, placement, wholeDatabase) => {
    const schema = schemaOf(placement);
    const role = (await client.query<{ role: string | null }>(`SELECT ${TENANT_ROLE} AS role`)).rows[0]?.role;
    if (wholeDatabase || !role) await hardenDatabase(client, rules);
    else if (schema !== undefined && !roleOf(placement))
      await client.query(tenantSchemaGrants(schema, role).join('; '));
  };
}
