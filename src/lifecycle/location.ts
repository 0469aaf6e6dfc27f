import type pg from 'pg';
import { openConnection } from '../catalog/direct-connection.js';
import type { Config } from '../config/config.js';
import { quoteIdentifier } from '../sql/quote.js';
import { TenantError } from '../tenants/tenant-error.js';
import type { Tenant } from '../tenants/tenant-record.js';

/** Where a tenant's data lives. */
export interface Place {
  readonly url: string;
  /** A database tenant's own, on the URL's server. */
  readonly database: string | undefined;
  /** A schema tenant's own. */
  readonly schema: string | undefined;
  readonly searchPath: string[];
}

export type Placed = Pick<Tenant, 'name' | 'id' | 'isolation' | 'database' | 'ownDatabase'>;

export function placeOf(tenant: Omit<Placed, 'id'>, { databases, rules }: Config): Place {
  const url = databases.get(tenant.database)?.url;
  if (url === undefined) {
    // A URL given in place of a database's name would hold a password.
    const shown = tenant.database.includes('://') ? 'by that name' : JSON.stringify(tenant.database);
    throw new TenantError(
      'invalid',
      `there is no database ${shown}; the config has ${[...databases.keys()].join(', ')}`,
    );
  }
  const own = rules.schemaPrefix + tenant.name;
  const schema = tenant.isolation === 'schema' ? own : undefined;
  const database = tenant.isolation === 'database' ? (tenant.ownDatabase ?? own) : undefined;
  return { url, database, schema, searchPath: [...(schema === undefined ? [] : [schema]), ...rules.sharedSchemas] };
}

export async function connectTo({ url, database, searchPath }: Place): Promise<pg.Client> {
  const client = await openConnection(url, database);
  try {
    await client.query(`SET search_path = ${searchPath.map(quoteIdentifier).join(', ') || "''"}`);
    return client;
  } catch (error) {
    await client.end();
    throw error;
  }
}

export async function atPlace<T>(place: Place, use: (client: pg.Client) => Promise<T>): Promise<T> {
  const client = await connectTo(place);
  try {
    return await use(client);
  } finally {
    await client.end();
  }
}
