import type { Config } from '../../config/config.js';
import { installHistory, readLedger } from '../history.js';
import { keeperOf } from '../location.js';
import { byVersion, entryOf, pendingOf } from '../provision/files.js';
import { withScopeLock } from '../provision/scope-lock.js';
import { labelOf } from '../provision/track.js';
import { fleetOf, type Outcome, visitTracks } from './fleet.js';
import type { MigrateOptions, Ran } from './migrate.js';

/** Records the files up to a version as applied, and runs none. A tenant with no storage yet is left for `up`. */
export async function baseline(config: Config, version: string, options: MigrateOptions): Promise<Outcome<Ran>[]> {
  const fleet = await fleetOf(config, options);
  const { shared, tenant } = fleet.migrations;
  // A mistyped version would mark files that have never run.
  const last = [...shared, ...tenant].find((file) => /^\d+$/.test(version) && byVersion(file, { version }) === 0);
  if (!last)
    throw new Error(
      `no migration has the version ${JSON.stringify(version)}; give the digits that its name begins with`,
    );

  return visitTracks<Ran>(
    fleet,
    () => ({ files: [] }),
    async (track, ran) => {
      const { scope, files, folder } = track;
      const client = keeperOf(track);
      if (options.shared && folder !== 'shared') return;
      await withScopeLock(client, scope, async () => {
        const ledger = await readLedger(client, scope);
        const marked = pendingOf(files, ledger).filter((file) => byVersion(file, last) <= 0);
        if (marked.length > 0 && !options.dryRun) {
          const { applied, unfinished } = ledger;
          const settled = marked.some((file) => file.version === unfinished?.version);
          await installHistory(client);
          await track.save({
            applied: [...applied, ...marked.map(entryOf)],
            unfinished: settled ? undefined : unfinished,
          });
        }
        ran.files.push(...marked.map(({ name }) => labelOf(track, name)));
      });
    },
    { locked: !options.dryRun },
  );
}
