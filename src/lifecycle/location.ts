import type pg from 'pg';
import { openConnection } from '../catalog/direct-connection.js';
import { connectAsRole } from '../catalog/role-connection.js';
import { rejoinRoles } from '../catalog/role-reset.js';
import type { Config, Rules } from '../config/config.js';
import { quoteIdentifier } from '../sql/quote.js';
import { lockWithin } from '../tenants/locks.js';
import {
  asRole,
  databaseOf,
  type Placeable,
  type Placement,
  placementOf,
  roleOf,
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
  /** What a database tenant's database is copied from. */
  readonly template?: string | undefined;
  /** Its schema or database came from a change of kind, and not from the migrations. */
  readonly isRecast: boolean;
};

/** Refuses a database that the config does not have. */
export function locate(tenant: Placeable, config: Config): Location {
  const { databases, rules } = config;
  const placement = placementOf(tenant, config);
  const { server } = placement;
  const { url, template } = databases.get(server) ?? {};
  if (url === undefined) {
    // A URL given in place of a database's name would hold a password.
    const shown = server.includes('://') ? 'by that name' : JSON.stringify(server);
    throw new TenantError(
      'invalid',
      `there is no database ${shown}; the config has ${[...databases.keys()].join(', ')}`,
    );
  }
  const endpoint = parseEndpoint(url);
  return {
    ...placement,
    name: tenant.name,
    endpoint,
    searchPath: searchPathOf(placement, rules.sharedSchemas),
    rules,
    template,
    isRecast: tenant.became !== undefined && placement.kind !== 'row',
  };
}

/** The name of the tenant's own schema or database. A row tenant has none. */
export const homeOf = (placement: Placement): string | undefined => databaseOf(placement) ?? schemaOf(placement);

async function withPath(client: pg.Client, searchPath: readonly string[]): Promise<pg.Client> {
  try {
    await client.query(`SET search_path = ${searchPath.map(quoteIdentifier).join(', ') || "''"}`);
    return client;
  } catch (error) {
    await client.end();
    throw error;
  }
}

export const connectTo = async (endpoint: Endpoint, database: string | undefined, searchPath: readonly string[]) =>
  withPath(await openConnection(endpoint, database), searchPath);

/**
 * The one way to a tenant's own objects. A tenant with a role can leave code there for a visitor to run, so the
 * visitor logs in as that role: its code could undo a `SET ROLE`.
 */
export async function connectInside(at: Location, searchPath = at.searchPath): Promise<pg.Client> {
  const [role, database] = [roleOf(at), databaseOf(at)];
  if (!role) return connectTo(at.endpoint, database, searchPath);
  return withPath(await connectAsRole(at.endpoint, asRole(at.endpoint, role), { database }), searchPath);
}

/** For the URL's role, which must find no name in a schema where a tenant can put code. */
export const hostPathOf = (at: Location): readonly string[] =>
  roleOf(at) ? ['pg_catalog', ...at.rules.sharedSchemas, 'pg_temp'] : at.searchPath;

/** Whether the tenant's role cannot reach all that is the tenant's: its history, and its rows in shared tables. */
export const needsHost = (placement: Placement): boolean => placement.kind === 'schema' && placement.role !== undefined;

/** The connections for work on one tenant. */
export interface Visit<Client = pg.Client> {
  /** For its own objects. Its code may run there, so nothing that comes back is trusted by `host`. */
  readonly client: Client;
  /** The URL's role's, for what `needsHost` names. Without it, `client` does that too. */
  readonly host?: Client | undefined;
}

export const keeperOf = <Client>({ client, host }: Visit<Client>): Client => host ?? client;

export type Use<T> = (client: pg.Client) => Promise<T>;

async function ending<T>(client: pg.Client, use: Use<T>): Promise<T> {
  try {
    return await use(client);
  } finally {
    await client.end();
  }
}

/** Runs `use` in the database that holds the tenant's data, as its role if it has one. */
export const atLocation = async <T>(at: Location, use: Use<T>): Promise<T> => ending(await connectInside(at), use);

/** Runs `use` on a tenant that lives in the database to which `host` is connected. */
export const beside = <T>(host: pg.Client, at: Location, use: (visit: Visit) => Promise<T>): Promise<T> =>
  needsHost(at) ? atLocation(at, (client) => use({ client, host })) : use({ client: host });

/** Runs `use` in the URL's own database, once any statement that a killed attempt left running there has ended. */
export const atHost = async <T>(at: Location, use: Use<T>): Promise<T> =>
  ending(await connectTo(at.endpoint, undefined, hostPathOf(at)), async (client) => {
    const [home, role] = [homeOf(at), roleOf(at)];
    if (home) await lockWithin(client, `partywall storage ${home}`, Number.POSITIVE_INFINITY);
    if (role) await rejoinRoles(client, [role.name]);
    return use(client);
  });
