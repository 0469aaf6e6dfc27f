import { withConnection } from '../../catalog/direct-connection.js';
import type { Config, LoginConfig } from '../../config/config.js';
import { type Explanation, explainText } from '../../inspect/explain/explain.js';
import { readScope } from '../../inspect/inspection.js';
import type { Scope } from '../../isolation/index.js';
import { atLocation, locate, type Use } from '../../lifecycle/location.js';
import { privilegesOf } from '../../routing/targets.js';
import { placementOf } from '../../tenants/placement.js';
import type { Tenant } from '../../tenants/tenant-record.js';
import { audienceOf } from './audience.js';

/** What a session of this login and tenant would do with `sql`. It reads the catalog, and runs nothing of `sql`. */
export async function explainAs(
  config: Config,
  login: LoginConfig | undefined,
  tenant: Tenant | undefined,
  sql: string,
): Promise<Explanation[]> {
  const [first] = config.databases.values();
  const database = tenant ? config.databases.get(tenant.database) : first;
  if (!database) throw new Error(`there is no database "${tenant?.database}"`);
  const read: Use<Scope> = (client) => readScope(client, config.rules, tenant && placementOf(tenant, config));
  const plain = await (tenant ? atLocation(locate(tenant, config), read) : withConnection(database.url, read));
  const scope = { ...plain, ...(login && privilegesOf(login)), crossTenant: login?.crossTenant === true && !tenant };
  return explainText(sql, scope, audienceOf(config, tenant, login));
}

export const mayActAs = ({ access }: LoginConfig, tenant: string): boolean =>
  access.kind === 'bound' ? access.tenant === tenant : access.tenants === 'all' || access.tenants.has(tenant);
