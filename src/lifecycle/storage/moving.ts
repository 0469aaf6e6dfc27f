// The frames of a move's two ends, which each kind's `load` and `fence` fill in.
import type pg from 'pg';
import { roleOf } from '../../tenants/placement.js';
import { lockPatiently, withClient } from '../connections.js';
import { admitRole } from './confine-role.js';
import { fenceSharedRows } from './fence.js';
import { installMarkers, type Marker, writeMarker } from './markers.js';
import type { Copy, Storage } from './storage.js';

/** `build` ends in an open transaction, so that the copy and its marker appear together or not at all. */
export function markingCopy({ at, home }: Storage, marker: Marker, build: (host: pg.Client) => Promise<void>) {
  return withClient(at.endpoint, undefined, async (host) => {
    await admitRole(host, at);
    await installMarkers(host);
    await build(host);
    await writeMarker(host, { ...marker, homeOid: (await home.oid(host)) ?? null });
    await host.query('COMMIT');
  });
}

/** `seal` starts in a transaction, with the fence on the shared rows ready. Its commit closes the source. */
export function markingSource(
  { at, home, contents }: Storage,
  blank: Marker,
  seal: (host: pg.Client, marker: Marker) => Promise<void>,
): Promise<void> {
  return withClient(at.endpoint, undefined, async (host) => {
    await installMarkers(host);
    const marker = { ...blank, homeOid: (await home.oid(host)) ?? null };
    await writeMarker(host, marker);
    await fenceSharedRows(host, marker, await contents.sharedTables(host));
    await host.query('BEGIN');
    await seal(host, marker);
  });
}

/** Both clients are in a transaction: `host` where the marker is, and `holder` where the tenant's tables are. */
export async function copyUnderLock(
  { at, contents }: Storage,
  { host, holder }: { readonly host: pg.Client; readonly holder: pg.Client },
  marker: Marker,
  copy: Copy,
): Promise<void> {
  const tables = (await contents.ownTables(holder)).join(', ');
  await lockPatiently(holder, tables ? [`LOCK ${tables} IN EXCLUSIVE MODE`] : []);
  await writeMarker(host, { ...marker, sealed: true });
  await copy(roleOf(at) && holder);
  if ((await contents.ownTables(holder)).join(', ') !== tables) {
    throw new Error("the tenant's tables changed while it was being copied");
  }
}
