import type { Config } from '../../config/config.js';
import { readLedger } from '../history.js';
import { locate } from '../location.js';
import { labelOf, pendingOf, sharedTrack, type Track, tenantTracks } from '../provision/track.js';
import { everyFile, type FleetOptions, fleetOf, type Outcome, visit } from './fleet.js';
import { reach } from './worker.js';

/** Files, as `folder/name`. */
export interface Status {
  readonly applied: string[];
  readonly pending: string[];
  /** Stopped part-way. */
  readonly unfinished: string[];
  /** Edited since they were applied. */
  readonly changed: string[];
  /** Applied, and no longer there. */
  readonly missing: string[];
}

const blank = (): Status => ({ applied: [], pending: [], unfinished: [], changed: [], missing: [] });

/** Takes no lock and installs nothing. */
export async function readStatus(config: Config, options: FleetOptions): Promise<Outcome<Status>[]> {
  const fleet = await fleetOf(config, options);
  const databases = await visit(fleet, 'database', fleet.databases, blank, async ({ url }, status, worker) =>
    note(sharedTrack(await worker.connect(url), config, fleet.migrations), status),
  );
  const tenants = await visit(fleet, 'tenant', fleet.tenants, blank, async (tenant, status, worker) => {
    const at = locate(tenant, config);
    const client = await reach(worker, tenant, at);
    if (!client) status.pending.push(...everyFile(fleet, at));
    else for (const track of tenantTracks(client, at, config, fleet.migrations)) await note(track, status);
  });
  return [...databases, ...tenants];
}

async function note(track: Track, status: Status): Promise<void> {
  const ledger = await readLedger(track.client, track.scope);
  const files = new Map(track.files.map((file) => [file.version, file]));
  for (const { version, name, checksum } of ledger.applied) {
    const file = files.get(version);
    status.applied.push(labelOf(track, name));
    if (file?.checksum !== checksum) status[file ? 'changed' : 'missing'].push(labelOf(track, name));
  }
  status.pending.push(...pendingOf(track.files, ledger).map(({ name }) => labelOf(track, name)));
  const stopped = ledger.unfinished?.version;
  if (stopped !== undefined) status.unfinished.push(labelOf(track, files.get(stopped)?.name ?? stopped));
}
