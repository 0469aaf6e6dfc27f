import { describeFailure } from '../../catalog/direct-connection.js';
import type { Config } from '../../config/config.js';
import { type Placement, placementOf } from '../../tenants/placement.js';
import { withRegistry } from '../../tenants/registry.js';
import { isWhole, type TenantRecord } from '../../tenants/tenant-record.js';
import { type Endpoint, parseEndpoint } from '../../wire/endpoint.js';
import { stoppable } from '../backends.js';
import { hasOwnShared, scopeOf } from '../history.js';
import { type Location, locate } from '../location.js';
import { type Migrations, readMigrations } from '../provision/files.js';
import { sharedTrack, type Track, tenantTracks } from '../provision/track.js';
import { reach, Worker } from './worker.js';

export interface FleetOptions {
  readonly tenant?: string | undefined;
  readonly jobs?: number | undefined;
  readonly onProgress?: ((done: number, total: number) => void) | undefined;
  /** Stops what is running, on the server too, and starts nothing more. */
  readonly signal?: AbortSignal | undefined;
}

/** What became of one database's shared files, or of one tenant. */
export type Outcome<T> = T & { readonly kind: 'database' | 'tenant'; readonly name: string; error?: string };

/** The databases and tenants that a command is for. */
export interface Fleet {
  readonly config: Config;
  readonly migrations: Migrations;
  readonly databases: readonly { readonly name: string; readonly endpoint: Endpoint }[];
  /** Schema and database tenants. */
  readonly tenants: readonly TenantRecord[];
  readonly options: FleetOptions;
}

const DEFAULT_JOBS = 4;

export async function fleetOf(config: Config, options: FleetOptions): Promise<Fleet> {
  const migrations = readMigrations(config.migrations);
  const all = await withRegistry(config, (registry) => registry.list());
  const chosen = all.filter((tenant) => isWhole(tenant) && (options.tenant ?? tenant.name) === tenant.name);
  if (options.tenant !== undefined && chosen.length === 0) throw new Error(`there is no tenant "${options.tenant}"`);

  const placed = (tenant: TenantRecord) => placementOf(tenant, config);
  const databases = [...config.databases.values()]
    .filter(
      ({ name }) =>
        options.tenant === undefined ||
        chosen.some((tenant) => tenant.database === name && !hasOwnShared(placed(tenant))),
    )
    .map(({ name, url }) => ({ name, endpoint: parseEndpoint(url) }));
  // Neighbours share a database, so that a worker seldom has to reconnect.
  const tenants = chosen
    .filter((tenant) => scopeOf(placed(tenant)) !== undefined)
    .sort((a, b) => a.database.localeCompare(b.database) || placed(a).kind.localeCompare(placed(b).kind));
  return { config, migrations, databases, tenants, options };
}

/** Visits each item, `jobs` at a time. A visit fills in its outcome; its failure is noted there and stops no other. */
export async function visit<Item extends { name: string }, T extends object>(
  { config, options }: Fleet,
  kind: Outcome<object>['kind'],
  items: readonly Item[],
  blank: () => T,
  work: (item: Item, outcome: T, worker: Worker) => Promise<void>,
): Promise<Outcome<T>[]> {
  const visits = items.map((item) => ({ item, outcome: { kind, name: item.name, ...blank() } as Outcome<T> }));
  const queue = visits.values();
  const { signal } = options;
  let done = 0;
  async function run(worker: Worker): Promise<void> {
    for (const { item, outcome } of queue) {
      if (signal?.aborted) break;
      try {
        await stoppable(
          signal,
          () => worker.stop(),
          () => work(item, outcome, worker),
        );
      } catch (error) {
        const message = (error instanceof Error && error.message) || describeFailure(error);
        outcome.error = signal?.aborted ? 'interrupted' : message;
        await worker.close();
      }
      done += 1;
      if (kind === 'tenant') options.onProgress?.(done, items.length);
    }
    await worker.close();
  }
  const length = Math.min(options.jobs ?? DEFAULT_JOBS, items.length);
  await Promise.all(Array.from({ length }, () => run(new Worker(config, signal))));
  return visits.map(({ outcome }) => outcome);
}

export interface TrackVisit<T> {
  /** Under each tenant's lock. */
  readonly locked?: boolean;
  /** For a configured tenant that has no schema or database yet. */
  readonly onAbsent?: (at: Location, outcome: T) => void;
}

/** Visits every history of the fleet: the databases', and then the tenants'. */
export async function visitTracks<T extends object>(
  fleet: Fleet,
  blank: () => T,
  work: (track: Track, outcome: T) => Promise<void>,
  { locked, onAbsent }: TrackVisit<T> = {},
): Promise<Outcome<T>[]> {
  const { config, migrations } = fleet;
  const databases = await visit(fleet, 'database', fleet.databases, blank, async ({ endpoint }, outcome, worker) =>
    work(sharedTrack(await worker.connect(endpoint), endpoint, config, migrations), outcome),
  );
  const tenants = await visit(fleet, 'tenant', fleet.tenants, blank, (listed, outcome, worker) => {
    async function visitTenant(tenant: TenantRecord, at: Location): Promise<void> {
      const reached = await reach(worker, tenant, at);
      if (!reached) return onAbsent?.(at, outcome);
      for (const track of tenantTracks(reached, at, config, migrations)) await work(track, outcome);
    }
    return locked ? worker.holding(listed.name, visitTenant) : visitTenant(listed, locate(listed, config));
  });
  return [...databases, ...tenants];
}

/** What is pending for a tenant that has no schema or database yet. */
export function everyFile({ migrations }: Fleet, placement: Placement): string[] {
  const folders = hasOwnShared(placement) ? (['shared', 'tenant'] as const) : (['tenant'] as const);
  return folders.flatMap((folder) => migrations[folder].map(({ name }) => `${folder}/${name}`));
}
