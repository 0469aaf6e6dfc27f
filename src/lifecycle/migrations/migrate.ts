import type pg from 'pg';
import type { Config } from '../../config/config.js';
import { hardenDatabase } from '../../harden/harden.js';
import { roleOf, wantsRole } from '../../tenants/placement.js';
import { interrupt, stoppable } from '../backends.js';
import { locate } from '../location.js';
import type { Direction } from '../provision/files.js';
import { provision } from '../provision/provision.js';
import { stepsOf } from '../provision/steps.js';
import { advance, type Goal, labelOf, sharedTrack, type Track, tenantTracks } from '../provision/track.js';
import { prepareRole } from '../records/new-role.js';
import { storageOf } from '../storage/storage-of.js';
import { announceCatalog } from './announce.js';
import { everyFile, type FleetOptions, fleetOf, type Outcome, visit } from './fleet.js';
import { newestVersion } from './newest.js';
import { reach } from './worker.js';

export interface MigrateOptions extends FleetOptions {
  readonly dryRun?: boolean | undefined;
  /** For how long a file tries to get a lock. */
  readonly lockWaitMs?: number | undefined;
  readonly onWarning?: (message: string) => void;
  /** Down undoes a shared file instead of a tenant one. */
  readonly shared?: boolean | undefined;
  /** Brings a database's grants and policies in line with its new tables. */
  readonly harden?: ((client: pg.Client) => Promise<unknown>) | undefined;
}

export interface Ran {
  /** As `folder/name`, in the order in which they ran. */
  readonly files: string[];
  /** The version that `down` was for, if this one does not have it. */
  passedOver?: string;
}

export async function migrate(config: Config, direction: Direction, options: MigrateOptions): Promise<Outcome<Ran>[]> {
  const fleet = await fleetOf(config, options);
  const { migrations } = fleet;
  const { dryRun, signal, lockWaitMs } = options;
  const harden = dryRun ? undefined : options.harden;
  const undone = options.shared === true || migrations.tenant.length === 0 ? 'shared' : 'tenant';
  const version = direction === 'down' ? await newestVersion(fleet, undone) : undefined;
  const undoing = migrations[undone].find((file) => file.version === version);
  if (undoing && (await stepsOf(undoing.down)).flat().length === 0) {
    options.onWarning?.(
      `${undoing.file} has an empty down section: its changes stay, and \`migrate up\` runs it again`,
    );
  }
  const blank = (): Ran => ({ files: [] });
  async function run(track: Track, ran: Ran): Promise<void> {
    const target = track.folder === undone ? version : undefined;
    const goal: Goal = direction === 'up' ? { direction } : { direction, version: target };
    const onFile = ({ name }: { name: string }) => ran.files.push(labelOf(track, name));
    await advance({ ...track, lockWaitMs }, goal, { dryRun, onFile });
    if (target !== undefined && ran.files.length === 0) ran.passedOver = target;
  }

  const sharing = migrations.shared.length > 0 ? fleet.databases : [];
  const databases = await visit(fleet, 'database', sharing, blank, async ({ endpoint }, ran, worker) => {
    const client = await worker.connect(endpoint);
    await run(sharedTrack(client, endpoint, config, migrations), ran);
    // The tenants' files may use the new tables, as their own roles.
    if (!dryRun) await hardenDatabase(client, config.rules, { ownersOnly: true });
  });
  const failed = new Set(databases.filter(({ error }) => error !== undefined).map(({ name }) => name));

  const tenants = await visit(fleet, 'tenant', fleet.tenants, blank, ({ name }, ran, worker) =>
    worker.holding(name, async (tenant, found, registry) => {
      let at = found;
      const whole = at.kind === 'database';
      if (!whole && direction === 'up' && failed.has(tenant.database)) {
        throw new Error(`left alone, as the shared migrations of database ${tenant.database} failed`);
      }
      let reached = await reach(worker, tenant, at);
      if (!reached && direction === 'down') return;
      if (!reached && dryRun) return void ran.files.push(...everyFile(fleet, at));
      if (!reached) {
        if (!tenant.role && wantsRole(tenant, config)) {
          const role = await prepareRole(config, registry, tenant);
          await registry.update(name, { role, progress: {} });
          at = locate({ ...tenant, role }, config);
        }
        // A database's partitions need its tables, so it is made whole or not at all.
        const fill = async (client: pg.Client, host?: pg.Client) => {
          if (whole)
            await stoppable(
              signal,
              () => interrupt(at.endpoint, client),
              () => provision({ client, host }, at, config),
            );
        };
        await storageOf(at).create(fill, {});
        if (whole) ran.files.push(...everyFile(fleet, at));
        reached = await worker.visit(at);
      }
      for (const track of tenantTracks(reached, at, config, migrations)) await run(track, ran);
      if (whole && !roleOf(at)) await harden?.(reached.client);
    }),
  );
  const hardened = await visit(
    fleet,
    'database',
    harden ? fleet.databases : [],
    blank,
    async ({ endpoint }, _, worker) => {
      await harden?.(await worker.connect(endpoint));
    },
  );
  // Even if this run applied nothing: another may have done so a moment ago.
  const warning = dryRun ? undefined : await announceCatalog(config);
  if (warning !== undefined) options.onWarning?.(warning);
  const listed =
    direction === 'up' || undone === 'shared' ? databases : databases.filter(({ name }) => failed.has(name));
  return [...listed, ...tenants, ...hardened.filter(({ error }) => error !== undefined)];
}
