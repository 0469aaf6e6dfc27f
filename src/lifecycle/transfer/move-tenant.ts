import { describeFailure } from '../../catalog/direct-connection.js';
import type { Config, Isolation } from '../../config/config.js';
import { displayName } from '../../isolation/index.js';
import { databaseOf, hostedIdOf, roleOf } from '../../tenants/placement.js';
import type { Registry } from '../../tenants/registry.js';
import { TenantError } from '../../tenants/tenant-error.js';
import { compareEndpoints, withClient } from '../connections.js';
import { atHost, atLocation, homeOf, type Location, locate, needsHost } from '../location.js';
import { planRecast } from '../recast/recast.js';
import type { ChangeOptions } from '../records/change-options.js';
import { findWhole, refuseHalfRenamed } from '../records/existing.js';
import { livesAt, settleMoves } from '../records/leftovers.js';
import { expectNoRows } from '../rows/moved-rows.js';
import { checkHost } from '../storage/confine-role.js';
import { readMarkers } from '../storage/markers.js';
import { planRole } from '../storage/own-role.js';
import type { Storage } from '../storage/storage.js';
import { storageOf } from '../storage/storage-of.js';

const LATER = 'a running proxy will try again, or run the move again';

export interface Move {
  readonly name: string;
  readonly from: string;
  readonly to: string;
  /** Only the registry changes if the two entries lead to the same data. */
  readonly work: 'none' | 'registry' | 'copy';
  /** The new kind, if it changes. */
  readonly becomes?: Isolation;
}

export interface MoveOptions extends ChangeOptions {
  readonly isolation?: Isolation | undefined;
}

export async function moveTenant(
  config: Config,
  registry: Registry,
  name: string,
  database: string | undefined,
  { dryRun, harden, isolation }: MoveOptions = {},
): Promise<Move> {
  if ((database ?? isolation) === undefined)
    throw new TenantError('invalid', 'a move needs a database, an isolation, or both');
  const unlock = await registry.lock(name);
  try {
    const tenant = await findWhole(registry, name);
    refuseHalfRenamed(tenant);
    const [from, to] = [tenant.database, database ?? tenant.database];
    const becomes = isolation === tenant.isolation ? undefined : isolation;
    const kind = becomes && { isolation: becomes, became: becomes, ownDatabase: undefined };
    const target = storageOf(locate({ ...tenant, database: to, ...kind }, config));
    const source = storageOf(locate(tenant, config));
    const work = becomes ? 'copy' : from === to ? 'none' : (await livesAt(config, tenant, to)) ? 'registry' : 'copy';
    const settle = async () => settleMoves(config, registry, await findWhole(registry, name), [from, to]);
    const underWay = { from, to, ...(becomes && { isolation: becomes }) };
    // A row tenant has no role. The record keeps it only until it is dropped.
    const shed = becomes === 'row' && tenant.role && { role: null, progress: { move: underWay, role: tenant.role } };
    const recast = becomes && { became: becomes, ownDatabase: databaseOf(target.at) };
    const commit = () => registry.update(name, { database: to, ...recast, ...shed });
    const move: Move = { name, from, to, work, ...(becomes && { becomes }) };
    const plan = async () => {
      const recasting = await planRecast(source, target.at);
      await refuseOverlap(source.at, target.at);
      return recasting;
    };

    // The manifest comes first, and names whatever cannot travel.
    if (work === 'copy' && !becomes && tenant.role && !tenant.progress?.move)
      for await (const _ of source.read({})) break;

    if (dryRun) {
      const markers = await withClient(target.at.endpoint, undefined, readMarkers);
      const leftover = markers.some((marker) => marker.name === name && marker.side !== 'fence');
      if (becomes && !tenant.progress?.move) await plan();
      if (work === 'copy' && !leftover) await expectMovable(source, target);
      return move;
    }

    await settle();
    if (work === 'registry') await registry.whileHeld(name, commit);
    if (work !== 'copy') return move;

    const recasting = becomes && (await plan());
    await expectMovable(source, target);
    await registry.whileHeld(name, async () => {
      try {
        await registry.update(name, { progress: { move: underWay } });
        await source.fence(async (holder) => {
          await target.load(source.read(tenant.metadata, holder, recasting?.recast), { by: 'move' });
          await recasting?.finish();
          // Hardening is the URL's role's work, and a database that a tenant's role owns needs none.
          const visit = needsHost(target.at) ? atHost : roleOf(target.at) ? undefined : atLocation;
          if (harden) await visit?.(target.at, (client) => harden(client, target.at, true));
          // If the registry went away during the copy, the source is better left open.
          await registry.find(name);
        });
        await commit();
      } catch (error) {
        // The registry is asked again, because an update that seemed to fail may have been committed.
        await settle().catch((failure: unknown) => {
          throw new Error(`${describeFailure(error)}\nclearing up failed too (${describeFailure(failure)}); ${LATER}`);
        });
        throw error;
      }
    });
    await settle().catch((error: unknown) => {
      throw new Error(`"${name}" is now in "${to}", but its old copy remains (${describeFailure(error)}); ${LATER}`);
    });
    return move;
  } finally {
    await unlock();
  }
}

/** Both ends would be the same rows, which a move fences and then removes. */
async function refuseOverlap(from: Location, to: Location): Promise<void> {
  if (hostedIdOf(from) === undefined || hostedIdOf(to) === undefined) return;
  if (!(await compareEndpoints(from.endpoint, to.endpoint)).sameDatabase) return;
  throw new TenantError(
    'conflict',
    `"${from.name}" has its rows in these shared tables already; make it a database tenant first, and then a row tenant`,
  );
}

async function expectMovable({ at, contents }: Storage, target: Storage): Promise<void> {
  const tables = await withClient(at.endpoint, undefined, (host) => contents.sharedTables(host));
  const table = tables.find(({ isOnCitus }) => isOnCitus);
  if (table) {
    throw new TenantError(
      'conflict',
      `"${at.name}" has rows in ${displayName(table.relation)}, where Citus allows no trigger to hold its writes during a move; suspend, export, drop and import it instead`,
    );
  }
  await expectRoom(target);
}

/** Throws if something at the destination has the tenant's name or id. */
function expectRoom({ at, home, contents }: Storage): Promise<void> {
  return withClient(at.endpoint, undefined, async (host) => {
    if ((await home.oid(host)) !== undefined) {
      throw new TenantError('conflict', `"${at.server}" already has a ${at.kind} "${homeOf(at)}" that no move made`);
    }
    const role = roleOf(at);
    if (role && (await planRole(host, role.name, role)).name !== role.name) {
      throw new TenantError('conflict', `"${at.server}" already has a role "${role.name}", which is another tenant's`);
    }
    if (role) await checkHost(host, at);
    if (at.id !== undefined) await expectNoRows(host, await contents.sharedTables(host), at.id);
  });
}
