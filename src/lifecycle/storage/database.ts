import type pg from 'pg';
import { quoteIdentifier, quoteLiteral } from '../../sql/quote.js';
import { backendOf, endOwnSessions } from '../backends.js';
import { withInside } from '../connections.js';
import { atHost, atLocation, type Location } from '../location.js';
import { addPartitions } from '../rows/partitions.js';
import { tablesOf } from '../rows/shared-tables.js';
import { captureDatabase } from '../structure/capture.js';
import { databaseSql } from '../structure/rebuild.js';
import type { DatabaseStructure } from '../structure/structure.js';
import { attempt, homeMade, mayDropHome } from './attempt.js';
import { liftFence } from './fence.js';
import { importParts, loadParts } from './load-parts.js';
import { deleteMarker, markedHome, newMarker, writeMarker } from './markers.js';
import { copyUnderLock, markingCopy, markingSource } from './moving.js';
import {
  createDatabase,
  databaseOid,
  dropDatabase,
  dropDatabaseByForce,
  renameDatabase,
  stagingName,
} from './own-database.js';
import { carried, checkStructure, listOwnTables } from './own-objects.js';
import { readParts } from './read-parts.js';
import type { Contents, Home, Storage } from './storage.js';
import { inTransaction } from './transaction.js';

/** A database on the URL's server, with its own copy of the shared tables. */
export function databaseStorage(at: Location<'database'>): Storage {
  const { database } = at;
  const storage: Storage = {
    at,
    contents: CONTENTS,
    home: homeAt(at),

    create: (fill, options) =>
      attempt(storage, options, async (host, note) => {
        const staging = stagingName(host, database);
        await dropDatabase(host, staging);
        await createDatabase(host, staging, at, options.fillsRows);
        await note(homeMade(await databaseOid(host, staging)));
        await renameDatabase(host, staging, database);
        await atLocation(at, async (client) => {
          await fill(client);
          const tables = await tablesOf(client, at);
          await inTransaction(client, () => addPartitions(client, tables, at.id ?? ''));
          if (!at.role) await options.harden?.(client, at, true);
        });
      }),

    drop: (only) =>
      atHost(at, async (host) => {
        const ours = await mayDropHome(host, storage, only);
        await dropDatabase(host, stagingName(host, database));
        if (ours) await dropDatabase(host, database);
      }),

    read: (metadata, holder, recast) => readParts(storage, metadata, holder, recast),

    load(parts, arrival) {
      if (arrival.by === 'import') return importParts(storage, parts, arrival);
      const marker = newMarker('copy', at);
      return markingCopy(storage, marker, async (host) => {
        // CREATE DATABASE cannot share a transaction with the marker, so it gets a name that only this move knows.
        await writeMarker(host, marker);
        await createDatabase(host, marker.aside, at, true);
        await withInside({ ...at, database: marker.aside }, async (inside) => {
          await inside.query('BEGIN');
          await loadParts({ client: inside }, storage, [], parts);
          await inside.query('COMMIT');
        });
        await host.query('BEGIN');
        await host.query(`ALTER DATABASE ${quoteIdentifier(marker.aside)} RENAME TO ${quoteIdentifier(database)}`);
      });
    },

    fence: (copy) =>
      markingSource(storage, newMarker('source', at), (host, marker) =>
        withInside(at, async (holder) => {
          await holder.query('BEGIN');
          await copyUnderLock(storage, { host, holder }, marker, copy);
          await host.query(`ALTER DATABASE ${quoteIdentifier(database)} ALLOW_CONNECTIONS false; COMMIT`);
          await endOtherSessions(host, database, holder);
        }),
      ),
  };
  return storage;
}

const CONTENTS: Contents = {
  sharedTables: async () => [],
  ownTables: (client) => listOwnTables(client, undefined),
  capture: async (client) => carried(await captureDatabase(client)),
  rebuild: (structure) => databaseSql(checkStructure<DatabaseStructure>(structure)),
  owns: (table) => table.schema !== null,
  sharesSequences: false,
};

const homeAt = ({ database }: Location<'database'>): Home => ({
  oid: (host) => databaseOid(host, database),
  rename: (host, to) => renameDatabase(host, database, to),

  async reopen(host, marker) {
    const name = marker.sealed ? await markedHome(host, marker, databaseOid) : undefined;
    await host.query('BEGIN');
    if (name !== undefined) await host.query(`ALTER DATABASE ${quoteIdentifier(name)} ALLOW_CONNECTIONS true`);
    await liftFence(host, marker);
    await host.query('COMMIT');
  },

  async discard(host, marker) {
    const name = await markedHome(host, marker, databaseOid);
    if (name !== undefined) await dropDatabaseByForce(host, name);
    await deleteMarker(host, marker);
  },
});

/** Before the locks go, since a write may be waiting for one. */
async function endOtherSessions(host: pg.Client, database: string, holder: pg.Client): Promise<void> {
  const there = `datname = ${quoteLiteral(database)} AND pid <> ${backendOf(holder)}`;
  const others = `FROM pg_stat_activity WHERE ${there} AND usesysid IS NOT NULL`;
  do {
    await endOwnSessions(host, there);
    await host.query(`SELECT pg_terminate_backend(pid, 1000) ${others} AND usename <> session_user`);
  } while ((await host.query(`SELECT ${others}`)).rowCount);
}
