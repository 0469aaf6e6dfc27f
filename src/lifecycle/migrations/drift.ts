import type pg from 'pg';
import type { Config } from '../../config/config.js';
import { schemaOf } from '../../tenants/placement.js';
import type { Location } from '../location.js';
import type { Migration } from '../provision/files.js';
import { ledgerOf, type Track, tenantTracks } from '../provision/track.js';
import { captureStructure } from '../structure/capture.js';
import { diffStructures } from '../structure/diff.js';
import type { Structure } from '../structure/structure.js';
import { driftOfCopy } from './drift-of-copy.js';
import { type FleetOptions, fleetOf, type Outcome, visit } from './fleet.js';
import { replay, scratchSite } from './replay.js';
import { withScratch } from './scratch.js';
import { reach } from './worker.js';

export interface Drift {
  readonly differences: string[];
}

/** By schema. A schema tenant has one, with no name. */
type Structures = ReadonlyMap<string, Structure>;

/** No file makes it, or its key. */
const DBMATES_TABLE = /\bschema_migrations(?:_pkey)? is unexpected$/;

/** Compares each tenant with a replay of the files that it has applied. Tenants with one history share a replay. */
export async function findDrift(config: Config, options: FleetOptions): Promise<Outcome<Drift>[]> {
  const fleet = await fleetOf(config, options);
  const replays = new Map<string, Promise<Structures>>();
  const blank = (): Drift => ({ differences: [] });

  return visit(fleet, 'tenant', fleet.tenants, blank, ({ name }, { differences }, worker) =>
    worker.holding(name, async (tenant, at) => {
      const reached = await reach(worker, tenant, at);
      if (!reached) return;
      const tracks: Track[] = [];
      for (const track of tenantTracks(reached, at, config, fleet.migrations)) {
        tracks.push({ ...track, files: await appliedFiles(track) });
      }
      if (at.isRecast) return void differences.push(...(await driftOfCopy(reached, at, tracks, config)));
      const key = JSON.stringify([at.endpoint, tracks.map(({ files }) => files.map(({ version }) => version))]);
      const expected = replays.get(key) ?? replayed(at, tracks, config);
      replays.set(key, expected);
      const found = compare(await expected, await capture(reached.client, schemaOf(at)));
      differences.push(...found.filter((line) => !DBMATES_TABLE.test(line)));
    }),
  );
}

async function appliedFiles(track: Track): Promise<Migration[]> {
  const { applied, unfinished } = await ledgerOf(track);
  if (unfinished) throw new Error(`${unfinished.version} stopped part-way; run \`migrate ${unfinished.direction}\``);
  return applied.map(({ version, name }) => {
    const file = track.files.find((candidate) => candidate.version === version);
    if (!file) throw new Error(`${name}.sql was applied and is gone, so there is nothing to compare with`);
    return file;
  });
}

function replayed(at: Location, tracks: readonly Track[], config: Config): Promise<Structures> {
  return withScratch(at.endpoint, at.kind === 'database' ? at : 'schema', async (client, name) => {
    const schema = at.kind === 'database' ? undefined : name;
    for (const { files, searchPath } of tracks) {
      const whole = { client, endpoint: at.endpoint, schema, searchPath, save: async () => {} };
      await replay(
        schema === undefined ? whole : scratchSite({ client, endpoint: at.endpoint }, schema, config, 'skip'),
        files,
      );
    }
    return capture(client, schema);
  });
}

async function capture(client: pg.Client, schema: string | undefined): Promise<Structures> {
  if (schema !== undefined) return new Map([['', await captureStructure(client, schema)]]);
  const { rows } = await client.query<{ name: string }>(
    `SELECT nspname AS name FROM pg_catalog.pg_namespace
     WHERE NOT starts_with(nspname, 'pg_') AND nspname NOT IN ('information_schema', 'partywall')`,
  );
  const structures = [];
  for (const { name } of rows)
    structures.push([name, await captureStructure(client, name, { withExtensions: true })] as const);
  return new Map(structures);
}

function compare(expected: Structures, actual: Structures): string[] {
  return [...new Set([...expected.keys(), ...actual.keys()])].flatMap((schema) => {
    const [wanted, found] = [expected.get(schema), actual.get(schema)];
    if (!wanted || !found) return [`schema ${schema} is ${wanted ? 'missing' : 'extra'}`];
    return diffStructures(wanted, found).map((line) => (schema === '' ? line : `schema ${schema}: ${line}`));
  });
}
