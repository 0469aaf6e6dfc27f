import type { Config } from '../../config/config.js';
import { dismissOwner } from '../../harden/owners.js';
import { databaseOf } from '../../tenants/placement.js';
import type { Registry } from '../../tenants/registry.js';
import type { TenantRecord } from '../../tenants/tenant-record.js';
import type { Endpoint } from '../../wire/endpoint.js';
import { closeClient, compareEndpoints, openClient, withClient } from '../connections.js';
import { locate } from '../location.js';
import { sameId } from '../storage/fence.js';
import { type Marker, readMarkers, rereadMarker } from '../storage/markers.js';
import { dropRole } from '../storage/own-role.js';
import { storageOf } from '../storage/storage-of.js';

/** Whether the tenant's data would be the same data under this entry of `databases`. */
export async function livesAt(config: Config, tenant: TenantRecord, database: string): Promise<boolean> {
  if (tenant.database === database) return true;
  const [now, other] = [locate(tenant, config), locate({ ...tenant, database }, config)];
  const { sameServer, sameDatabase } = await compareEndpoints(now.endpoint, other.endpoint);
  return databaseOf(now) === undefined ? sameDatabase : sameServer;
}

/**
 * Under the tenant's lock. Makes the databases agree with the registry after a move, however it ended: the place
 * that the registry names is opened, and what the move marked anywhere else is removed. Of the databases that
 * cannot be reached, only the `needed` ones are an error.
 */
export async function settleMoves(
  config: Config,
  registry: Registry,
  tenant: TenantRecord,
  needed: readonly string[] = [],
) {
  const reached = new Map<string, Endpoint>();
  // The tenant's own place comes first, so that it is open again whatever fails later.
  for (const database of new Set([tenant.database, ...config.databases.keys(), ...needed])) {
    const { endpoint } = locate({ ...tenant, database }, config);
    const client = await openClient(endpoint, undefined).catch((error: unknown) => {
      if (database === tenant.database || needed.includes(database)) throw error;
    });
    if (!client) continue;
    reached.set(database, endpoint);
    try {
      for (const seen of await readMarkers(client)) {
        const marker = (seen.name === tenant.name || sameId(seen.id, tenant.id)) && (await rereadMarker(client, seen));
        if (!marker || marker.side === 'fence') continue;
        const inUse = await isInUse(config, registry, marker, database);
        const { name, id, isolation } = marker;
        const { home } = storageOf(locate({ name, id: id ?? undefined, isolation, database }, config));
        if (inUse || (marker.side === 'source' && !marker.sealed)) await home.reopen(client, marker);
        else await home.discard(client, marker);
      }
    } finally {
      await closeClient(client);
    }
  }
  const move = tenant.progress?.move;
  if (!move) return;
  // Only now does the role own nothing that was left behind.
  for (const database of new Set([move.from, move.to])) {
    const endpoint = reached.get(database);
    if (endpoint) await withdrawRole(config, tenant, endpoint);
  }
  await registry.update(tenant.name, { progress: {} });
}

/** Takes the tenant's role off a server where the tenant has no use for it, or else out of such a database. */
async function withdrawRole(config: Config, tenant: TenantRecord, endpoint: Endpoint): Promise<void> {
  const role = tenant.isolation === 'row' ? tenant.progress?.role : tenant.role;
  if (!role) return;
  const { sameServer, sameDatabase } = await compareEndpoints(locate(tenant, config).endpoint, endpoint);
  if (!sameServer || tenant.isolation === 'row') await dropRole(endpoint, role);
  else if (!sameDatabase || tenant.isolation === 'database')
    await withClient(endpoint, undefined, (host) => dismissOwner(host, role.name));
}

/** By any tenant: since the marker was written, the tenant may have been renamed, or its id given to another. */
async function isInUse(config: Config, registry: Registry, marker: Marker, database: string): Promise<boolean> {
  for (const tenant of await registry.list()) {
    const claims = tenant.name === marker.name || sameId(tenant.id, marker.id);
    // A change of kind can leave both of its ends in one database.
    if (tenant.progress?.move?.isolation && tenant.isolation !== marker.isolation) continue;
    if (claims && (await livesAt(config, tenant, database))) return true;
  }
  return false;
}
