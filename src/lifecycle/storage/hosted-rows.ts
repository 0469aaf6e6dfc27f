// The steps for a tenant's rows in the shared tables of the URL's own database, which row and schema tenants have.
import type pg from 'pg';
import type { Progress } from '../../tenants/tenant-record.js';
import type { Location } from '../location.js';
import { eraseMovedRows } from '../rows/moved-rows.js';
import { addPartitions, dropPartitions } from '../rows/partitions.js';
import { eraseRows, hasRows } from '../rows/shared-rows.js';
import type { TenantTable } from '../rows/shared-tables.js';
import { dropChangeGuard, liftFences } from './fence.js';
import { deleteMarker, type Marker, writeMarker } from './markers.js';
import type { CreateOptions } from './storage.js';

type Tables = readonly TenantTable[];

/** In a transaction. Makes room for the rows, and says what a `drop` must undo. */
export async function admitRows(
  host: pg.Client,
  at: Location,
  tables: Tables,
  { fillsRows = false }: CreateOptions,
): Promise<Progress> {
  const { id = '' } = at;
  await liftFences(host, at.id);
  const rows = fillsRows && !(await hasRows(host, tables, id));
  return { rows, partitions: await addPartitions(host, tables, id) };
}

/** In a transaction. */
export async function dropRows(host: pg.Client, { id }: Location, tables: Tables, only?: Progress): Promise<void> {
  if (id === undefined) return;
  if (!only || only.rows) await eraseRows(host, tables, id);
  await dropPartitions(host, tables, id, only && (only.partitions ?? []));
}

/** In a transaction. A source keeps its guard against late inserts. */
export async function discardRows(host: pg.Client, marker: Marker, tables: Tables): Promise<void> {
  if (marker.id === null) return deleteMarker(host, marker);
  // Only this transaction sees the fence open.
  await writeMarker(host, { ...marker, sealed: false });
  await eraseMovedRows(host, tables, marker.id);
  await dropPartitions(host, tables, marker.id);
  if (marker.side !== 'source') return deleteMarker(host, marker);
  await dropChangeGuard(host, marker);
  await writeMarker(host, { ...marker, side: 'fence' });
}
