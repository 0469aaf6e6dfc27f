import type pg from 'pg';
import type { Config } from '../../config/config.js';
import { quoteIdentifier } from '../../sql/quote.js';
import type { Registry } from '../../tenants/registry.js';
import type { TenantRecord } from '../../tenants/tenant-record.js';
import { closeClient, compareUrls, openClient } from '../connections.js';
import { removeHistory } from '../history.js';
import { placeOf } from '../location.js';
import { eraseMovedRows, sharedTablesOf } from '../rows/moved-rows.js';
import { dropPartitions } from '../rows/partitions.js';
import { dropChangeGuard, liftFence, sameId } from '../storage/fence.js';
import { deleteMarker, findHome, type Marker, readMarkers, rereadMarker, writeMarker } from '../storage/markers.js';
import { dropSchema } from '../storage/own-schema.js';

/** Whether the tenant's data would be the same data under this entry of `databases`. */
export async function livesAt(config: Config, tenant: TenantRecord, database: string): Promise<boolean> {
  if (tenant.database === database) return true;
  const { sameServer, sameDatabase } = await compareUrls(
    placeOf(tenant, config).url,
    placeOf({ ...tenant, database }, config).url,
  );
  return tenant.isolation === 'database' ? sameServer : sameDatabase;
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
  // The tenant's own place comes first, so that it is open again whatever fails later.
  for (const database of new Set([tenant.database, ...config.databases.keys()])) {
    const { url } = placeOf({ ...tenant, database }, config);
    const client = await openClient(url, undefined).catch((error: unknown) => {
      if (database === tenant.database || needed.includes(database)) throw error;
    });
    if (!client) continue;
    try {
      for (const seen of await readMarkers(client)) {
        const marker = (seen.name === tenant.name || sameId(seen.id, tenant.id)) && (await rereadMarker(client, seen));
        if (!marker || marker.side === 'fence') continue;
        const inUse = await isInUse(config, registry, marker, database);
        if (inUse || (marker.side === 'source' && !marker.sealed)) await reopen(client, marker);
        else if (marker.isolation === 'database') await removeDatabase(client, marker);
        else await removeSchemaAndRows(client, config, { ...tenant, database }, marker);
      }
    } finally {
      await closeClient(client);
    }
  }
}

/** By any tenant: since the marker was written, the tenant may have been renamed, or its id given to another. */
async function isInUse(config: Config, registry: Registry, marker: Marker, database: string): Promise<boolean> {
  for (const tenant of await registry.list()) {
    const claims = tenant.name === marker.name || sameId(tenant.id, marker.id);
    if (claims && (await livesAt(config, tenant, database))) return true;
  }
  return false;
}

/** The name that the marked schema or database has now, unless it is gone or has become someone else's. */
async function markedHome(client: pg.Client, marker: Marker): Promise<string | undefined> {
  if ((await findHome(client, marker.isolation, marker.aside)) !== null) return marker.aside;
  const oid = await findHome(client, marker.isolation, marker.home);
  return oid !== null && oid === marker.homeOid ? (marker.home ?? undefined) : undefined;
}

async function reopen(client: pg.Client, marker: Marker): Promise<void> {
  const name = marker.sealed ? await markedHome(client, marker) : undefined;
  await client.query('BEGIN');
  if (name !== undefined && marker.isolation === 'database') {
    await client.query(`ALTER DATABASE ${quoteIdentifier(name)} ALLOW_CONNECTIONS true`);
  } else if (name !== undefined && marker.home !== null && name !== marker.home) {
    await client.query(`ALTER SCHEMA ${quoteIdentifier(name)} RENAME TO ${quoteIdentifier(marker.home)}`);
  }
  await liftFence(client, marker);
  await client.query('COMMIT');
}

async function removeDatabase(client: pg.Client, marker: Marker): Promise<void> {
  const name = await markedHome(client, marker);
  if (name !== undefined) await client.query(`DROP DATABASE ${quoteIdentifier(name)} WITH (FORCE)`);
  await deleteMarker(client, marker);
}

async function removeSchemaAndRows(client: pg.Client, config: Config, tenant: TenantRecord, marker: Marker) {
  const left = { ...tenant, name: marker.name, id: marker.id ?? undefined, isolation: marker.isolation };
  const shared = await sharedTablesOf(client, config, left);
  const schema = await markedHome(client, marker);
  await client.query('BEGIN');
  if (schema !== undefined) {
    await dropSchema(client, schema);
    if (marker.home !== null && (await findHome(client, 'schema', marker.home)) === null) {
      await removeHistory(client, { url: '', database: undefined, schema: marker.home, searchPath: [] });
    }
  }
  if (marker.id !== null) {
    // Only this transaction sees the fence open.
    await writeMarker(client, { ...marker, sealed: false });
    await eraseMovedRows(client, shared, marker.id);
    await dropPartitions(client, shared, marker.id);
  }
  if (marker.side === 'source' && marker.id !== null) {
    await dropChangeGuard(client, marker);
    await writeMarker(client, { ...marker, side: 'fence' });
  } else {
    await deleteMarker(client, marker);
  }
  await client.query('COMMIT');
}
