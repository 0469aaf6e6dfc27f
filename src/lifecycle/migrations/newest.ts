import { byVersion } from '../provision/files.js';
import { ledgerOf } from '../provision/track.js';
import { type Fleet, type Outcome, visitTracks } from './fleet.js';

/**
 * The version that `down` undoes: the newest that anyone has, or that the last `up` failed at. Whoever lacks it must
 * keep the older ones, which belong to an earlier release.
 */
export async function newestVersion(fleet: Fleet, folder: 'shared' | 'tenant'): Promise<string | undefined> {
  const versions = new Set<string | undefined>();
  const outcomes: Outcome<object>[] = await visitTracks(
    { ...fleet, options: { ...fleet.options, onProgress: undefined } },
    () => ({}),
    async (track) => {
      if (track.folder !== folder && folder === 'shared') return;
      const { applied, unfinished, attempted } = await ledgerOf(track);
      const { shared, tenant } = fleet.migrations;
      const note = (version: string | undefined) => {
        if (!track.forgeable || [...shared, ...tenant].some((file) => file.version === version)) versions.add(version);
      };
      // A shared file's failure keeps the same release's tenant files from running.
      note(attempted);
      if (track.folder !== folder) return;
      for (const { version } of applied) note(version);
      note(unfinished?.version);
    },
  );
  const known = [...versions].flatMap((version) => (version === undefined ? [] : [{ version }]));
  const newest = known.sort(byVersion).at(-1)?.version;
  const unread = outcomes.filter(({ error }) => error !== undefined);
  if (unread.length === 0 || newest === fleet.migrations[folder].at(-1)?.version) return newest;
  const causes = unread.map(({ kind, name, error }) => `${kind} ${name}: ${error}`);
  throw new Error([...causes, 'nothing was undone, since they may have a newer version than the others'].join('\n'));
}
