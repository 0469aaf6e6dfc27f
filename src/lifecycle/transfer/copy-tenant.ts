import type pg from 'pg';
import type { Config } from '../../config/config.js';
import { quoteIdentifier } from '../../sql/quote.js';
import { TenantError } from '../../tenants/tenant-error.js';
import type { TenantRecord } from '../../tenants/tenant-record.js';
import { withClient } from '../connections.js';
import { atPlace, placeOf } from '../location.js';
import { expectNoRows, sharedTablesOf } from '../rows/moved-rows.js';
import { addPartitions } from '../rows/partitions.js';
import { loadTenant } from '../storage/load-parts.js';
import { findHome, installMarkers, type Marker, newMarker, writeMarker } from '../storage/markers.js';
import { createDatabase } from '../storage/own-database.js';
import { readTenant } from '../storage/read-parts.js';
import type { Harden } from '../storage/storage.js';

/** Throws if something at the destination has the tenant's name or id. */
export async function expectRoom(config: Config, arrived: TenantRecord): Promise<void> {
  const { url, schema, database } = placeOf(arrived, config);
  const home = database ?? schema ?? null;
  await withClient(url, undefined, async (client) => {
    if ((await findHome(client, arrived.isolation, home)) !== null) {
      throw new TenantError(
        'conflict',
        `"${arrived.database}" already has a ${arrived.isolation} "${home}" that no move made`,
      );
    }
    if (arrived.id !== undefined) await expectNoRows(client, await sharedTablesOf(client, config, arrived), arrived.id);
  });
}

/** The copy and its marker appear together or not at all. */
export async function copyTenant(
  config: Config,
  tenant: TenantRecord,
  arrived: TenantRecord,
  harden?: Harden,
): Promise<void> {
  const place = placeOf(arrived, config);
  const marker = newMarker('copy', arrived, place, config.rules);
  const load = async (client: pg.Client) =>
    loadTenant(readTenant(config, tenant), { client, place, id: tenant.id, shared: [] });

  await withClient(place.url, undefined, async (client) => {
    await installMarkers(client);
    const shared = await sharedTablesOf(client, config, arrived);
    if (place.database !== undefined) await buildAside(client, place.url, marker, load);
    await client.query('BEGIN');
    if (place.database !== undefined) {
      await client.query(
        `ALTER DATABASE ${quoteIdentifier(marker.aside)} RENAME TO ${quoteIdentifier(place.database)}`,
      );
    } else {
      if (place.schema !== undefined) await client.query(`CREATE SCHEMA ${quoteIdentifier(place.schema)}`);
      await addPartitions(client, shared, tenant.id ?? '');
      await loadTenant(readTenant(config, tenant), { client, place, id: tenant.id, shared });
    }
    await writeMarker(client, { ...marker, homeOid: await findHome(client, marker.isolation, marker.home) });
    await client.query('COMMIT');
  });
  if (harden) await atPlace(place, (client) => harden(client, place, true));
}

/** CREATE DATABASE cannot share a transaction with the marker, so it gets a name that only this move knows. */
async function buildAside(client: pg.Client, url: string, marker: Marker, load: (client: pg.Client) => Promise<void>) {
  await writeMarker(client, marker);
  await createDatabase(client, marker.aside);
  await withClient(url, marker.aside, async (inside) => {
    await inside.query('BEGIN');
    await load(inside);
    await inside.query('COMMIT');
  });
}
