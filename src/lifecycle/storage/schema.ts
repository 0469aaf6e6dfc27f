import type pg from 'pg';
import { hardenDatabase } from '../../harden/harden.js';
import { endOwnSessions } from '../backends.js';
import { withInside } from '../connections.js';
import { removeHistory, renameHistory } from '../history.js';
import { atHost, beside, type Location } from '../location.js';
import { expectNoRows } from '../rows/moved-rows.js';
import { addPartitions } from '../rows/partitions.js';
import { tablesOf } from '../rows/shared-tables.js';
import { captureStructure } from '../structure/capture.js';
import { structureSql } from '../structure/rebuild.js';
import type { Structure } from '../structure/structure.js';
import { attempt, homeMade, mayDropHome } from './attempt.js';
import { liftFence } from './fence.js';
import { admitRows, discardRows, dropRows } from './hosted-rows.js';
import { importParts, loadParts } from './load-parts.js';
import { markedHome, newMarker, writeMarker } from './markers.js';
import { copyUnderLock, markingCopy, markingSource } from './moving.js';
import { carried, checkStructure, listOwnTables } from './own-objects.js';
import { endRoleSessions } from './own-role.js';
import { createSchema, dropSchema, renameSchema, repointRoutines, schemaOid } from './own-schema.js';
import { readParts } from './read-parts.js';
import type { Contents, Home, Storage } from './storage.js';
import { inTransaction } from './transaction.js';

/** A schema in the URL's own database and, if the tenant has an id, rows in the shared tables there. */
export function schemaStorage(at: Location<'schema'>): Storage {
  const { schema } = at;
  const storage: Storage = {
    at,
    contents: contentsAt(at),
    home: homeAt(at),

    create: (fill, options) =>
      attempt(storage, options, async (host, note) => {
        const tables = await tablesOf(host, at);
        const made = await inTransaction(host, async () => {
          await createSchema(host, schema, at.role);
          const rows = await admitRows(host, at, tables, options);
          return note({ ...rows, ...homeMade(await schemaOid(host, schema)) });
        });
        // A schema that was dropped by hand leaves its history behind.
        await removeHistory(host, at);
        // Its new partitions need policies too.
        if (made.partitions?.length) await hardenDatabase(host, at.rules, { ownersOnly: true });
        await beside(host, at, (visit) => fill(visit.client, visit.host));
        await options.harden?.(host, at, Boolean(made.partitions?.length));
      }),

    drop: (only) =>
      atHost(at, async (host) => {
        const ours = await mayDropHome(host, storage, only);
        await endRoleSessions(host, at.role);
        const tables = await tablesOf(host, at);
        await inTransaction(host, async () => {
          // The schema goes first, since its tables may refer to the tenant's shared rows.
          if (ours) await dropSchema(host, schema);
          await dropRows(host, at, tables, only);
        });
        if (ours) await removeHistory(host, at);
      }),

    read: (metadata, holder, recast) => readParts(storage, metadata, holder, recast),

    load(parts, arrival) {
      if (arrival.by === 'import') return importParts(storage, parts, arrival);
      const marker = newMarker('copy', at);
      return markingCopy(storage, marker, async (host) => {
        const tables = await tablesOf(host, at);
        await host.query('BEGIN');
        await createSchema(host, schema, at.role);
        await addPartitions(host, tables, at.id ?? '');
        if (at.role) {
          // The role's connection must see the schema. The marker claims every row with the id.
          if (at.id !== undefined) await expectNoRows(host, tables, at.id);
          await writeMarker(host, { ...marker, homeOid: (await schemaOid(host, schema)) ?? null });
          await host.query('COMMIT; BEGIN');
        }
        await beside(host, at, (visit) => loadParts(visit, storage, tables, parts));
      });
    },

    fence: (copy) =>
      markingSource(storage, newMarker('source', at), async (host, marker) => {
        async function seal(holder: pg.Client): Promise<void> {
          await copyUnderLock(storage, { host, holder }, marker, copy);
          // A write that waited for a lock looks its table up again, and does not find it.
          await renameSchema(host, schema, marker.aside);
          await host.query('COMMIT');
        }
        if (!at.role) return seal(host);
        await withInside(at, async (holder) => {
          await holder.query('BEGIN');
          await seal(holder);
          // Its functions can find a table by oid, and its temporary objects would keep the schema from being dropped.
          await endOwnSessions(holder, 'datname = current_database() AND usename = session_user');
        });
      }),
  };
  return storage;
}

const contentsAt = (at: Location<'schema'>): Contents => ({
  sharedTables: (client) => tablesOf(client, at),
  ownTables: (client) => listOwnTables(client, at.schema),
  capture: async (client) => carried(await captureStructure(client, at.schema)),
  rebuild: (structure) => structureSql(checkStructure<Structure>(structure), at.schema),
  owns: (table) => table.schema === null,
  sharesSequences: true,
});

const homeAt = (at: Location<'schema'>): Home => ({
  oid: (host) => schemaOid(host, at.schema),

  rename: (host, to) =>
    inTransaction(host, async () => {
      await renameSchema(host, at.schema, to);
      await repointRoutines(host, at.schema, to);
      await renameHistory(host, at, { ...at, schema: to });
    }),

  async reopen(host, marker) {
    const name = marker.sealed ? await markedHome(host, marker, schemaOid) : undefined;
    await host.query('BEGIN');
    if (name !== undefined && marker.home !== null && name !== marker.home) await renameSchema(host, name, marker.home);
    await liftFence(host, marker);
    await host.query('COMMIT');
  },

  async discard(host, marker) {
    const tables = await tablesOf(host, at);
    const name = await markedHome(host, marker, schemaOid);
    await host.query('BEGIN');
    if (name !== undefined) {
      await dropSchema(host, name);
      if (marker.home !== null && (await schemaOid(host, marker.home)) === undefined) {
        await removeHistory(host, { ...at, schema: marker.home });
      }
    }
    await discardRows(host, marker, tables);
    await host.query('COMMIT');
  },
});
