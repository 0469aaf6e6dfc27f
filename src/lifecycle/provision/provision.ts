import type pg from 'pg';
import type { Config } from '../../config/config.js';
import { removeHistory, writeHistory } from '../history.js';
import type { Place } from '../location.js';
import { restoreSnapshot } from '../snapshot/restore.js';
import { readMigrations } from './files.js';
import { snapshotFile, snapshotState } from './snapshot-state.js';
import { advance, blameShared, tenantTracks } from './track.js';

const warn = (message: string) => console.error(`partywall: warning: ${message}`);

/** Brings a new, empty schema or database up to date. The client is in no transaction. */
export async function provision(client: pg.Client, place: Place, config: Config, notify = warn): Promise<void> {
  const migrations = readMigrations(config.migrations);
  // A schema of this name may have been dropped by hand.
  await removeHistory(client, place);

  if (place.schema !== undefined && config.migrations !== undefined) {
    const file = snapshotFile(config.migrations);
    const state = snapshotState(file, migrations.tenant);
    if (state.kind === 'stale') notify(`replaying the migrations, as ${state.reason}; run \`migrate snapshot\``);
    if (state.kind === 'current') {
      await restoreSnapshot(client, place.schema, file).catch((error) => blameShared(client, migrations, error));
      await writeHistory(client, place, state.history);
    }
  }
  for (const track of tenantTracks(client, place, config, migrations)) {
    await advance(track, 'up').catch((error) =>
      place.schema === undefined ? Promise.reject(error) : blameShared(client, migrations, error),
    );
  }
}
