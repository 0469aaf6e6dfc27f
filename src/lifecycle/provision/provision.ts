import type { Config } from '../../config/config.js';
import { schemaOf } from '../../tenants/placement.js';
import { removeHistory, scopeOf, writeHistory } from '../history.js';
import { keeperOf, type Location, type Visit } from '../location.js';
import { restoreSnapshot } from '../snapshot/restore.js';
import { readMigrations } from './files.js';
import { installExtensions } from './run-file.js';
import { snapshotFile, snapshotState } from './snapshot-state.js';
import { stepsOf } from './steps.js';
import { advance, blameShared, tenantTracks } from './track.js';

const warn = (message: string) => console.error(`partywall: warning: ${message}`);

/** Brings a new, empty schema or database up to date; a row tenant has neither. The client is in no transaction. */
export async function provision(visit: Visit, at: Location, config: Config, notify = warn): Promise<void> {
  if (scopeOf(at) === undefined) return;
  const [schema, keeper] = [schemaOf(at), keeperOf(visit)];
  const migrations = readMigrations(config.migrations);
  // A schema of this name may have been dropped by hand.
  await removeHistory(keeper, at);

  if (schema !== undefined && config.migrations !== undefined) {
    const file = snapshotFile(config.migrations);
    const state = snapshotState(file, migrations.tenant);
    if (state.kind === 'stale') notify(`replaying the migrations, as ${state.reason}; run \`migrate snapshot\``);
    if (state.kind === 'current') {
      for (const { up } of migrations.tenant.slice(0, state.history.tenant.applied.length)) {
        await installExtensions({ ...visit, schema, searchPath: at.searchPath }, await stepsOf(up));
      }
      await restoreSnapshot(visit.client, schema, file).catch((error) => blameShared(keeper, migrations, error));
      await writeHistory(keeper, at, state.history);
    }
  }
  for (const track of tenantTracks(visit, at, config, migrations)) {
    await advance(track, { direction: 'up' }).catch((error) =>
      schema === undefined ? Promise.reject(error) : blameShared(keeper, migrations, error),
    );
  }
}
