import type pg from 'pg';
import type { Config } from '../../config/config.js';
import { schemaOf } from '../../tenants/placement.js';
import {
  hasOwnShared,
  installHistory,
  type Ledger,
  readLedger,
  SHARED_SCOPE,
  scopeOf,
  writeLedger,
} from '../history.js';
import type { Location } from '../location.js';
import type { Direction, Migration, Migrations } from './files.js';
import { runFile, type Site } from './run-file.js';
import { withScopeLock } from './scope-lock.js';

/** One folder's files at one place, with the history that they have there. */
export interface Track extends Site {
  readonly scope: string;
  readonly files: readonly Migration[];
}

function track(client: pg.ClientBase, scope: string, rest: Pick<Track, 'files' | 'schema' | 'searchPath'>): Track {
  return { client, scope, ...rest, save: (ledger) => writeLedger(client, scope, ledger) };
}

export const sharedTrack = (client: pg.ClientBase, config: Config, { shared }: Migrations): Track =>
  track(client, SHARED_SCOPE, { files: shared, schema: undefined, searchPath: config.rules.sharedSchemas });

/** In the order in which they run: a database tenant has the shared files too, and a row tenant has nothing. */
export function tenantTracks(client: pg.ClientBase, at: Location, config: Config, migrations: Migrations): Track[] {
  const scope = scopeOf(at);
  if (scope === undefined) return [];
  const own = track(client, scope, { files: migrations.tenant, schema: schemaOf(at), searchPath: at.searchPath });
  return hasOwnShared(at) ? [sharedTrack(client, config, migrations), own] : [own];
}

export function pendingOf(files: readonly Migration[], { applied }: Ledger): Migration[] {
  const versions = new Set(applied.map(({ version }) => version));
  return files.filter(({ version }) => !versions.has(version));
}

/** A file that stopped part-way comes first, and must be finished in its own direction. */
function plan(files: readonly Migration[], ledger: Ledger, direction: Direction): Migration[] {
  const { applied, unfinished } = ledger;
  if (unfinished && unfinished.direction !== direction) {
    throw new Error(`${unfinished.version} stopped part-way; finish it with \`migrate ${unfinished.direction}\` first`);
  }
  const version = unfinished?.version ?? (direction === 'down' ? applied.at(-1)?.version : undefined);
  const first = files.find((file) => file.version === version);
  if (version !== undefined && !first) throw new Error(`version ${version} has no file to run; put the file back`);
  const rest = direction === 'up' ? pendingOf(files, ledger).filter((file) => file !== first) : [];
  return first ? [first, ...rest] : rest;
}

export interface AdvanceOptions {
  readonly dryRun?: boolean | undefined;
  readonly onFile?: (migration: Migration) => void;
}

/** Up runs every pending file; down undoes the one that was applied last. */
export async function advance(track: Track, direction: Direction, options: AdvanceOptions = {}): Promise<void> {
  const { client, scope, files } = track;
  if (options.dryRun) {
    for (const file of plan(files, await readLedger(client, scope), direction)) options.onFile?.(file);
    return;
  }
  await withScopeLock(client, scope, async () => {
    let ledger = await readLedger(client, scope);
    const planned = plan(files, ledger, direction);
    if (planned.length > 0) await installHistory(client);
    for (const file of planned) {
      ledger = await runFile(track, ledger, file, direction);
      options.onFile?.(file);
    }
  });
}

/** Adds the likely cause to a tenant migration's failure, if the database lacks shared ones. */
export async function blameShared(client: pg.ClientBase, { shared }: Migrations, error: unknown): Promise<never> {
  const ledger = await readLedger(client, SHARED_SCOPE).catch(() => undefined);
  if (!ledger || pendingOf(shared, ledger).length === 0) throw error;
  throw new Error(
    `${(error as Error).message}\nThis database has pending shared migrations; run \`migrate up\` first.`,
  );
}

export const labelOf = ({ scope }: Pick<Track, 'scope'>, name: string): string =>
  `${scope === SHARED_SCOPE ? 'shared' : 'tenant'}/${name}`;
