import type { Config } from '../../config/config.js';
import { withClient } from '../connections.js';
import { readLedger, SHARED_SCOPE } from '../history.js';
import type { Location, Visit } from '../location.js';
import { resetSession } from '../provision/run-file.js';
import type { Track } from '../provision/track.js';
import { departures } from '../recast/departures.js';
import { toSchemaStructure } from '../recast/to-schema.js';
import { homeSchemaOf, sharedStructure, wholeOf } from '../recast/whole.js';
import { describeDifference } from '../structure/diff.js';
import { extensionNames } from '../structure/extension-names.js';
import { databaseSql, structureSql } from '../structure/rebuild.js';
import { replay, scratchSite } from './replay.js';
import { withScratch } from './scratch.js';

/**
 * The shared tables need not have come from files, as an adopted application's did not. So a tenant that began as a
 * copy of them is compared with a new copy, on which its tenant files are replayed.
 */
export async function driftOfCopy(visit: Visit, at: Location, tracks: readonly Track[], config: Config) {
  const { endpoint, searchPath } = at;
  const home = homeSchemaOf(at);
  const filesOf = (folder: Track['folder']) => tracks.find((track) => track.folder === folder)?.files ?? [];
  const versions = (list: readonly { version: string }[]) => String(list.map(({ version }) => version).sort());
  const [shared, staying] = await withClient(endpoint, undefined, async (host) => {
    if (versions((await readLedger(host, SHARED_SCOPE)).applied) !== versions(filesOf('shared')))
      throw new Error(`it is not at the same shared migrations as "${at.server}", so there is nothing to compare with`);
    return [await sharedStructure(host, at), await extensionNames(host, home)] as const;
  });
  const expected = await withScratch(endpoint, at.kind === 'database' ? at : 'schema', async (client, name) => {
    const isSchema = at.kind === 'schema';
    const { beforeData, afterData } = isSchema
      ? structureSql(toSchemaStructure(shared, home, staying), name)
      : databaseSql(shared);
    const site = isSchema
      ? { ...scratchSite({ client, endpoint }, name, config, 'skip'), copyOf: home }
      : { client, endpoint, schema: undefined, searchPath, save: async () => {} };
    await resetSession(site);
    for (const statement of [...beforeData, ...afterData]) await client.query(statement);
    await replay(site, filesOf('tenant'));
    return (await wholeOf({ client }, isSchema ? { ...at, schema: name } : at, [])).structure;
  });
  return departures(expected, (await wholeOf(visit, at, [])).structure, home).map(describeDifference);
}
