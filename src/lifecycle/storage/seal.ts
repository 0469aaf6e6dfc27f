import type pg from 'pg';
import type { Config } from '../../config/config.js';
import { quoteIdentifier } from '../../sql/quote.js';
import type { TenantRecord } from '../../tenants/tenant-record.js';
import { lockPatiently, withClient } from '../connections.js';
import { placeOf } from '../location.js';
import { sharedTablesOf } from '../rows/moved-rows.js';
import { fenceSharedRows } from './fence.js';
import { findHome, installMarkers, newMarker, writeMarker } from './markers.js';
import { listOwnTables } from './own-objects.js';

/**
 * Blocks the tenant's writes in Postgres while `copy` runs, then closes the source for good, so that a proxy that
 * missed the move loses nothing. Until that one commit, the death of this process lets the writes go on.
 */
export async function sealSourceAfter(config: Config, tenant: TenantRecord, copy: () => Promise<void>): Promise<void> {
  const place = placeOf(tenant, config);
  await withClient(place.url, undefined, async (client) => {
    await installMarkers(client);
    const blank = newMarker('source', tenant, place, config.rules);
    const marker = { ...blank, homeOid: await findHome(client, tenant.isolation, blank.home) };
    await writeMarker(client, marker);
    await fenceSharedRows(client, marker, await sharedTablesOf(client, config, tenant));

    async function copyUnderLock(holder: pg.Client): Promise<void> {
      const tables = (await listOwnTables(holder, place)).join(', ');
      const locks = tables ? [`LOCK ${tables} IN EXCLUSIVE MODE`] : [];
      await lockPatiently(holder, locks);
      await writeMarker(client, { ...marker, sealed: true });
      await copy();
      if ((await listOwnTables(holder, place)).join(', ') !== tables) {
        throw new Error("the tenant's tables changed while it was being copied");
      }
    }

    await client.query('BEGIN');
    const { database, schema } = place;
    if (database === undefined) {
      await copyUnderLock(client);
      // A write that waited for a lock looks its table up again, and does not find it.
      if (schema !== undefined)
        await client.query(`ALTER SCHEMA ${quoteIdentifier(schema)} RENAME TO ${quoteIdentifier(marker.aside)}`);
      await client.query('COMMIT');
      return;
    }
    await withClient(place.url, database, async (holder) => {
      await holder.query('BEGIN');
      await copyUnderLock(holder);
      await client.query(`ALTER DATABASE ${quoteIdentifier(database)} ALLOW_CONNECTIONS false; COMMIT`);
      await endOtherSessions(holder);
    });
  });
}

/** Before the locks go, since a write may be waiting for one. */
async function endOtherSessions(holder: pg.Client): Promise<void> {
  const terminate = `SELECT pg_terminate_backend(pid, 1000) FROM pg_stat_activity
    WHERE datname = current_database() AND pid <> pg_backend_pid() AND usesysid IS NOT NULL`;
  while ((await holder.query(terminate)).rowCount) await holder.query('SELECT pg_stat_clear_snapshot()');
}
