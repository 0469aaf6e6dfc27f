import type pg from 'pg';
import type { Config } from '../../config/config.js';
import { holdsCopies, roleOf, schemaOf } from '../../tenants/placement.js';
import type { Endpoint } from '../../wire/endpoint.js';
import {
  hasOwnShared,
  installHistory,
  type Ledger,
  pledgeLedger,
  readLedger,
  SHARED_SCOPE,
  scopeOf,
  settleLedger,
  sharedScopeOf,
  writeLedger,
} from '../history.js';
import { keeperOf, type Location, type Visit } from '../location.js';
import { isInTransaction } from '../structure/fixed-settings.js';
import { type Kept, tellDbmate, withDbmates } from './dbmate.js';
import { type Folder, type Migration, type Migrations, pendingOf } from './files.js';
import { runFile, type Site } from './run-file.js';
import { withScopeLock } from './scope-lock.js';

/** One folder's files at one place, with the history that they have there. */
export interface Track extends Site, Kept {
  readonly folder: Folder;
  /** The tenant's role can write its history, so that says nothing about any other tenant's. */
  readonly forgeable?: boolean;
}

function track(kept: Omit<Track, 'save'>): Track {
  async function save(ledger: Ledger, finished?: string): Promise<void> {
    // dbmate's first: should the two be parted, a version that only it lists is taken as applied.
    if (finished !== undefined) await tellDbmate(kept, ledger, finished);
    const { client, host, scope } = kept;
    if (host && isInTransaction(client)) await pledgeLedger(host, scope, ledger, client);
    else await writeLedger(keeperOf(kept), scope, ledger);
  }
  return { ...kept, save };
}

export function sharedTrack(
  client: pg.ClientBase,
  endpoint: Endpoint,
  config: Config,
  { shared: files }: Migrations,
): Track {
  const searchPath = config.rules.sharedSchemas;
  return track({ client, endpoint, folder: 'shared', scope: SHARED_SCOPE, files, schema: undefined, searchPath });
}

/** In the order in which they run: one with its own shared tables has their files too, and a row tenant has nothing. */
export function tenantTracks({ client, host }: Visit, at: Location, config: Config, migrations: Migrations): Track[] {
  const { endpoint, searchPath } = at;
  const scope = scopeOf(at);
  if (scope === undefined) return [];
  const own = track({
    client,
    host,
    endpoint,
    folder: 'tenant',
    scope,
    files: migrations.tenant,
    schema: schemaOf(at),
    searchPath,
    copyOf: holdsCopies(at) ? config.rules.sharedSchemas[0] : undefined,
  });
  if (!hasOwnShared(at)) return [own];
  const shared = track({ ...own, folder: 'shared', scope: sharedScopeOf(at), files: migrations.shared });
  const forgeable = roleOf(at) !== undefined;
  return [
    { ...shared, forgeable, beside: own },
    { ...own, forgeable, beside: shared },
  ];
}

export const ledgerOf = async (track: Track): Promise<Ledger> =>
  withDbmates(track, await readLedger(keeperOf(track), track.scope));

/** Every pending file, or the undoing of one version, or of none. */
export type Goal = { readonly direction: 'up' } | { readonly direction: 'down'; readonly version: string | undefined };

/** A file that stopped part-way comes first, and must be finished in its own direction. */
function plan(files: readonly Migration[], ledger: Ledger, goal: Goal): Migration[] {
  const { applied, unfinished } = ledger;
  const version = goal.direction === 'down' ? goal.version : unfinished?.version;
  if (goal.direction === 'down' && ![...applied, unfinished].some((entry) => entry && entry.version === version))
    return [];
  if (unfinished && (unfinished.direction !== goal.direction || unfinished.version !== version)) {
    throw new Error(`${unfinished.version} stopped part-way; finish it with \`migrate ${unfinished.direction}\` first`);
  }
  const first = files.find((file) => file.version === version);
  if (version !== undefined && !first) throw new Error(`version ${version} has no file to run; put the file back`);
  const rest = goal.direction === 'up' ? pendingOf(files, ledger).filter((file) => file !== first) : [];
  return first ? [first, ...rest] : rest;
}

export interface AdvanceOptions {
  readonly dryRun?: boolean | undefined;
  readonly onFile?: (migration: Migration) => void;
}

export async function advance(track: Track, goal: Goal, options: AdvanceOptions = {}): Promise<void> {
  const { scope, files } = track;
  const client = keeperOf(track);
  const { direction } = goal;
  if (options.dryRun) {
    for (const file of plan(files, await ledgerOf(track), goal)) options.onFile?.(file);
    return;
  }
  await withScopeLock(client, scope, async () => {
    const settle = async () => track.host && settleLedger(client, scope);
    await settle();
    const stored = await readLedger(client, scope);
    let ledger = await withDbmates(track, stored);
    const planned = plan(files, ledger, goal);
    // Noted ahead, as a run that is stopped can note nothing. The first file to finish takes it away.
    const attempted = direction === 'up' ? planned[0]?.version : undefined;
    const outdated = ledger !== stored || stored.attempted !== attempted;
    if (planned.length > 0 || outdated) await installHistory(client);
    ledger = { ...ledger, attempted };
    if (outdated) await track.save(ledger);
    for (const [index, file] of planned.entries()) {
      // A later shared file's failure keeps the tenant files from running too, and leaves no trace in their histories.
      const next = track.folder === 'shared' ? planned[index + 1]?.version : undefined;
      // If it cannot be settled now, the next run does it.
      ledger = await runFile(track, ledger, file, direction, next).finally(() => settle().catch(() => {}));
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

export const labelOf = ({ folder }: Pick<Track, 'folder'>, name: string): string => `${folder}/${name}`;
