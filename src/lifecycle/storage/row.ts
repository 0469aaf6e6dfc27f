import { displayName } from '../../isolation/index.js';
import { TenantError } from '../../tenants/tenant-error.js';
import { atHost, type Location } from '../location.js';
import { addPartitions } from '../rows/partitions.js';
import { tablesForId, tablesOf, tenantTables } from '../rows/shared-tables.js';
import { attempt } from './attempt.js';
import { liftFence } from './fence.js';
import { admitRows, discardRows, dropRows } from './hosted-rows.js';
import { importParts, loadParts } from './load-parts.js';
import { newMarker } from './markers.js';
import { copyUnderLock, markingCopy, markingSource } from './moving.js';
import { withManifestRead } from './parts.js';
import { readParts } from './read-parts.js';
import type { Contents, Home, Storage } from './storage.js';
import { inTransaction } from './transaction.js';

/** Rows in the shared tables, and nothing else. */
export function rowStorage(at: Location<'row'>): Storage {
  const storage: Storage = {
    at,
    contents: contentsAt(at),
    home: homeAt(at),
    checkId: () => requireUsableId(at),

    create: (fill, options) =>
      attempt(storage, options, async (host, note) => {
        const tables = await tablesOf(host, at);
        const made = await inTransaction(host, async () => note(await admitRows(host, at, tables, options)));
        await fill(host);
        await options.harden?.(host, at, Boolean(made.partitions?.length));
      }),

    drop: (only) =>
      atHost(at, async (host) => {
        const tables = await tablesOf(host, at);
        await inTransaction(host, () => dropRows(host, at, tables, only));
      }),

    read: (metadata, _, recast) => readParts(storage, metadata, undefined, recast),

    load(parts, arrival) {
      if (arrival.by === 'import') return importParts(storage, parts, arrival);
      // A change of kind looks at these tables for its manifest, and a new partition would keep them locked.
      return withManifestRead(parts, (started) =>
        markingCopy(storage, newMarker('copy', at), async (host) => {
          const tables = await tablesOf(host, at);
          await host.query('BEGIN');
          await addPartitions(host, tables, at.id ?? '');
          await loadParts({ client: host }, storage, tables, started);
        }),
      );
    },

    fence: (copy) =>
      markingSource(storage, newMarker('source', at), async (host, marker) => {
        await copyUnderLock(storage, { host, holder: host }, marker, copy);
        await host.query('COMMIT');
      }),
  };
  return storage;
}

const contentsAt = (at: Location<'row'>): Contents => ({
  sharedTables: (client) => tablesOf(client, at),
  ownTables: async () => [],
  capture: async () => ({ structure: null, tables: [] }),
  rebuild: () => ({ beforeData: [], afterData: [] }),
  owns: () => false,
  sharesSequences: true,
});

const homeAt = (at: Location<'row'>): Home => ({
  oid: async () => undefined,

  async reopen(host, marker) {
    await host.query('BEGIN');
    await liftFence(host, marker);
    await host.query('COMMIT');
  },

  async discard(host, marker) {
    const tables = await tablesOf(host, at);
    await host.query('BEGIN');
    await discardRows(host, marker, tables);
    await host.query('COMMIT');
  },
});

function requireUsableId(at: Location<'row'>): Promise<void> {
  return atHost(at, async (client) => {
    const tables = await tenantTables(client, at.rules);
    const [first] = tables;
    if (!first || (await tablesForId(client, tables, at.id ?? '')).length > 0) return;
    const { relation, column } = first.key;
    throw new TenantError(
      'invalid',
      `the id "${at.id}" fits no tenant column; ${displayName(relation)}.${column.name} is ${column.baseType.name}`,
    );
  });
}
