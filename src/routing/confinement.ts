import type { Confinement } from '../catalog/confinement.js';
import { describeExposures, exposuresOf } from '../catalog/exposures.js';
import type { Config, LoginConfig } from '../config/config.js';
import type { Tenant } from '../tenants/tenant-record.js';
import { Refused } from './refused.js';

/** Throws unless Postgres would hold a tenant with its own role to what the config says. */
export function requireConfined(tenant: Tenant, login: LoginConfig, { exposures, ids }: Confinement, config: Config) {
  const { name, id, role } = tenant;
  if (!role) return;
  const refuse = (cause: string, hint: string) =>
    new Refused('no_tenant', '42501', `tenant "${name}" has its own role, and is not served while ${cause}`, { hint });
  if (login.role !== undefined) {
    const hint = 'A function would escape that role. Use a login without `role`, or a tenant without `own_role`.';
    throw refuse(`login "${login.name}" has a \`role\``, hint);
  }
  const found = exposuresOf(role.name, exposures);
  if (found.length > 0) {
    const { cause, fix } = describeExposures(found);
    throw refuse(cause, fix);
  }
  // Only the config file can change a tenant's id.
  if (config.tenants.has(name) && (ids.get(role.name) ?? id) !== id)
    throw refuse("the shared tables' policies have its former id", 'Run `partywall harden`.');
}
