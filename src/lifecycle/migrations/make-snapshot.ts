import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Config } from '../../config/config.js';
import { parseEndpoint } from '../../wire/endpoint.js';
import { historyOf } from '../history.js';
import { readMigrations } from '../provision/files.js';
import { snapshotFile } from '../provision/snapshot-state.js';
import { blameShared } from '../provision/track.js';
import { writeSnapshot } from '../snapshot/write.js';
import { replay, scratchSite } from './replay.js';
import { withScratch } from './scratch.js';

/** Replays the tenant files in the first database. A dry run does that too, and keeps no file. */
export async function makeSnapshot(
  config: Config,
  { dryRun = false } = {},
): Promise<{ file: string; covers: string[] }> {
  const migrations = readMigrations(config.migrations);
  const [first] = config.databases.values();
  if (!first || config.migrations === undefined || migrations.tenant.length === 0) {
    throw new Error('there are no tenant migrations to make a snapshot of');
  }
  const file = snapshotFile(config.migrations);
  const endpoint = parseEndpoint(first.url);
  await withScratch(endpoint, 'schema', async (client, schema) => {
    const site = scratchSite({ client, endpoint }, schema, config, 'refuse');
    const ledger = await replay(site, migrations.tenant).catch((error) => blameShared(client, migrations, error));
    const write = (to: string) => writeSnapshot(client, schema, historyOf(ledger), to);
    if (!dryRun) return write(file);
    const folder = mkdtempSync(join(tmpdir(), 'partywall-'));
    await write(snapshotFile(folder)).finally(() => rmSync(folder, { recursive: true }));
  });
  return { file, covers: migrations.tenant.map(({ name }) => name) };
}
