import type pg from 'pg';
import { openConnection } from '../catalog/direct-connection.js';
import type { Config, Rules } from '../config/config.js';
import { quoteIdentifier } from '../sql/quote.js';
import {
  databaseOf,
  type Placeable,
  type Placement,
  placementOf,
  schemaOf,
  searchPathOf,
} from '../tenants/placement.js';
import { TenantError } from '../tenants/tenant-error.js';
import { type Endpoint, parseEndpoint } from '../wire/endpoint.js';

/** A tenant's placement, with what the config says about working there. */
export type Location<Kind extends Placement['kind'] = Placement['kind']> = Placement & {
  readonly kind: Kind;
  /** The tenant's. */
  readonly name: string;
  /** Of the URL's own database. */
  readonly endpoint: Endpoint;
  readonly searchPath: readonly string[];
  readonly rules: Rules;
};

/** Refuses a database that the config does not have. */
export function locate(tenant: Placeable, config: Config): Location {
  const { databases, rules } = config;
  const placement = placementOf(tenant, config);
  const { server } = placement;
  const url = databases.get(server)?.url;
  if (url === undefined) {
    // A URL given in place of a database's name would hold a password.
    const shown = server.includes('://') ? 'by that name' : JSON.stringify(server);
    throw new TenantError(
      'invalid',
      `there is no database ${shown}; the config has ${[...databases.keys()].join(', ')}`,
    );
  }
  const endpoint = parseEndpoint(url);
  return { ...placement, name: tenant.name, endpoint, searchPath: searchPathOf(placement, rules.sharedSchemas), rules };
}

/** The name of the tenant's own schema or database. A row tenant has none. */
export const homeOf = (placement: Placement): string | undefined => databaseOf(placement) ?? schemaOf(placement);

export async function connectTo(
  endpoint: Endpoint,
  database: string | undefined,
  searchPath: readonly string[],
): Promise<pg.Client> {
  const client = await openConnection(endpoint, database);
  try {
    await client.query(`SET search_path = ${searchPath.map(quoteIdentifier).join(', ') || "''"}`);
    return client;
  } catch (error) {
    await client.end();
    throw error;
  }
}

type Use<T> = (client: pg.Client) => Promise<T>;

async function inDatabase<T>(
  { endpoint, searchPath }: Location,
  database: string | undefined,
  use: Use<T>,
): Promise<T> {
  const client = await connectTo(endpoint, database, searchPath);
  try {
    return await use(client);
  } finally {
    await client.end();
  }
}

/** Runs `use` in the database that holds the tenant's data. */
export const atLocation = <T>(at: Location, use: Use<T>): Promise<T> => inDatabase(at, databaseOf(at), use);

/** Runs `use` in the URL's own database, once any statement that a killed attempt left running there has ended. */
export const atHost = <T>(at: Location, use: Use<T>): Promise<T> =>
  inDatabase(at, undefined, async (client) => {
    const home = homeOf(at);
    if (home) await client.query(`SELECT pg_advisory_lock(hashtextextended('partywall storage ' || $1, 0))`, [home]);
    return use(client);
  });
