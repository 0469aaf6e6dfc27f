import type pg from 'pg';
import type { Config } from '../../config/config.js';
import { databaseOf } from '../../tenants/placement.js';
import { hasOwnShared, SHARED_SCOPE } from '../history.js';
import type { Direction } from '../provision/files.js';
import { provision } from '../provision/provision.js';
import { advance, labelOf, sharedTrack, type Track, tenantTracks } from '../provision/track.js';
import { storageOf } from '../storage/storage-of.js';
import { announceCatalog } from './announce.js';
import { everyFile, type FleetOptions, fleetOf, type Outcome, visit } from './fleet.js';
import { reach } from './worker.js';

export interface MigrateOptions extends FleetOptions {
  readonly dryRun?: boolean | undefined;
  /** Is told when a running proxy may not know the new catalog yet. */
  readonly onWarning?: (message: string) => void;
  /** Down undoes a shared file instead of a tenant one. */
  readonly shared?: boolean | undefined;
  /** Brings a database's grants and policies in line with its new tables. */
  readonly harden?: ((client: pg.Client) => Promise<unknown>) | undefined;
}

export interface Ran {
  /** As `folder/name`, in the order in which they ran. */
  readonly files: string[];
}

export async function migrate(config: Config, direction: Direction, options: MigrateOptions): Promise<Outcome<Ran>[]> {
  const fleet = await fleetOf(config, options);
  const { migrations } = fleet;
  const { dryRun } = options;
  const harden = dryRun ? undefined : options.harden;
  const undoesShared = options.shared === true || migrations.tenant.length === 0;
  const wanted = (scope: string) => direction === 'up' || (scope === SHARED_SCOPE) === undoesShared;
  const blank = (): Ran => ({ files: [] });
  const run = (track: Track, { files }: Ran) =>
    advance(track, direction, { dryRun, onFile: ({ name }) => files.push(labelOf(track, name)) });

  const sharing = wanted(SHARED_SCOPE) && migrations.shared.length > 0 ? fleet.databases : [];
  const databases = await visit(fleet, 'database', sharing, blank, async ({ url }, ran, worker) =>
    run(sharedTrack(await worker.connect(url), config, migrations), ran),
  );
  const failed = new Set(databases.filter(({ error }) => error !== undefined).map(({ name }) => name));

  const tenants = await visit(fleet, 'tenant', fleet.tenants, blank, ({ name }, ran, worker) =>
    worker.holding(name, async (tenant, at) => {
      const whole = hasOwnShared(at);
      if (!whole && failed.has(tenant.database)) {
        throw new Error(`left alone, as the shared migrations of database ${tenant.database} failed`);
      }
      let client = await reach(worker, tenant, at);
      if (!client && direction === 'down') return;
      if (!client && dryRun) return void ran.files.push(...everyFile(fleet, at));
      if (!client) {
        // A database's partitions need its tables, so it is made whole or not at all.
        const fill = async (fresh: pg.Client) => {
          if (whole) await provision(fresh, at, config);
        };
        await storageOf(at).create(fill, {});
        if (whole) ran.files.push(...everyFile(fleet, at));
        client = await worker.connect(at.url, databaseOf(at));
      }
      for (const track of tenantTracks(client, at, config, migrations)) if (wanted(track.scope)) await run(track, ran);
      if (whole) await harden?.(client);
    }),
  );
  const hardened = await visit(fleet, 'database', harden ? fleet.databases : [], blank, async ({ url }, _, worker) => {
    await harden?.(await worker.connect(url));
  });
  // Even if this run applied nothing: another may have done so a moment ago.
  const warning = dryRun ? undefined : await announceCatalog(config);
  if (warning !== undefined) options.onWarning?.(warning);
  return [...databases, ...tenants, ...hardened.filter(({ error }) => error !== undefined)];
}
