import type { Config } from '../../config/config.js';
import { pendingOf } from '../provision/files.js';
import { labelOf, ledgerOf, type Track } from '../provision/track.js';
import { everyFile, type FleetOptions, fleetOf, type Outcome, visitTracks } from './fleet.js';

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
  return visitTracks(fleet, blank, note, { onAbsent: (at, { pending }) => pending.push(...everyFile(fleet, at)) });
}

async function note(track: Track, status: Status): Promise<void> {
  const ledger = await ledgerOf(track);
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
