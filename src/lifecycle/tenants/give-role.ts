import type pg from 'pg';
import type { Config } from '../../config/config.js';
import { grantChanges } from '../../harden/grants.js';
import { hardenDatabase } from '../../harden/harden.js';
import { readSecurables } from '../../harden/securables.js';
import { databaseOf, type OwnRole, schemaOf, wantsRole } from '../../tenants/placement.js';
import type { Registry } from '../../tenants/registry.js';
import { TenantError } from '../../tenants/tenant-error.js';
import { withClient } from '../connections.js';
import { atHost, type Location, locate } from '../location.js';
import { findWhole, refuseHalfRenamed, whileLocked } from '../records/existing.js';
import { settleMoves } from '../records/leftovers.js';
import { prepareRole, roleFor } from '../records/new-role.js';
import { inCatalogTransaction, refuseExposures } from '../storage/confine-role.js';
import { handOver, handOverDatabase, listObjects } from '../storage/hand-over.js';
import { ensureRole, findRole } from '../storage/own-role.js';
import { outsideDependents } from '../storage/own-schema.js';
import { storageOf } from '../storage/storage-of.js';

export interface GivenRole {
  readonly role: string;
  /** What hands the tenant's objects over. */
  readonly statements: readonly string[];
}

/**
 * Gives an existing tenant the role that the config asks for, and says so unless there was nothing to give. If it is
 * cut short, running it again finishes it.
 */
export function giveRole(config: Config, registry: Registry, name: string, { dryRun = false } = {}) {
  return whileLocked(registry, name, async (): Promise<GivenRole | undefined> => {
    const tenant = await findWhole(registry, name);
    if (!tenant.role && !wantsRole(tenant, config)) return undefined;
    refuseHalfRenamed(tenant);
    const at = locate(tenant, config);
    if (tenant.role) return dryRun ? undefined : restoreRole(at, tenant.role);
    if (tenant.progress?.move && !dryRun) await settleMoves(config, registry, tenant);
    // `migrate up` will make it, role and all.
    if ((await atHost(at, (host) => storageOf(at).home.oid(host))) === undefined) return undefined;

    const inside = <T>(work: (client: pg.Client) => Promise<T>) => withClient(at.endpoint, databaseOf(at), work);
    const planned = await roleFor(config, tenant);
    const statements = await inside((client) => handing(client, at, planned));
    if (dryRun) return { role: planned.name, statements };

    const role = await prepareRole(config, registry, await findWhole(registry, name));
    await registry.whileHeld(name, async () => {
      await inside(async (client) => {
        // The row tenants' role has no work in a database that the tenant's role owns.
        const undo =
          at.kind === 'database' && (await hardenDatabase(client, config.rules, { undo: true, dryRun: true }));
        await inCatalogTransaction(client, async () => {
          await client.query([...(undo ? undo.statements : []), ...(await handing(client, at, role))].join(';\n'));
          await refuseExposures(client, locate({ ...tenant, role }, config));
        });
      });
      await registry.update(name, { role, progress: {} });
    });
    return { role: role.name, statements };
  });
}

/** A database's dump holds no roles. */
const restoreRole = (at: Location, role: OwnRole) =>
  atHost(at, async (host): Promise<GivenRole | undefined> => {
    if ((await findRole(host, role)) !== undefined) return undefined;
    await ensureRole(host, role);
    return { role: role.name, statements: [] };
  });

async function handing(client: pg.Client, at: Location, { name: role }: OwnRole): Promise<string[]> {
  const [schema, database] = [schemaOf(at), databaseOf(at)];
  const objects = await listObjects(client, schema);
  const obstacles = [
    ...objects.filter(({ ours }) => !ours).map(({ type, identity }) => `${type} ${identity} is another role's`),
    ...(schema === undefined ? [] : await tiesOf(client, schema)),
  ];
  if (obstacles.length > 0)
    throw new TenantError('conflict', `it cannot have its own role, since ${obstacles.slice(0, 10).join('; ')}`);
  if (database !== undefined) return [...handOverDatabase(database, role), ...handOver(objects, role)];
  const securables = await readSecurables(client, [schema ?? '']);
  const revokes = securables.flatMap((securable) =>
    securable.kind === 'database' ? [] : grantChanges(securable, [], role),
  );
  return [...revokes, ...handOver(objects, role)];
}

// Through a foreign key or a parent, a shared table's writer would run the tenant's triggers.
const TIES = `
  WITH own AS (SELECT c.* FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace WHERE nspname = $1)
  SELECT format('foreign key %I of %s refers to %s', conname, conrelid::regclass, confrelid::regclass) AS tie
  FROM own JOIN pg_constraint ON conrelid = own.oid AND contype = 'f' WHERE confrelid NOT IN (SELECT oid FROM own)
  UNION ALL
  SELECT format('%s inherits from %s', inhrelid::regclass, inhparent::regclass)
  FROM own JOIN pg_inherits ON inhrelid = own.oid WHERE inhparent NOT IN (SELECT oid FROM own)
  UNION ALL
  SELECT format('materialized view %s may hold other tenants'' rows (refresh it WITH NO DATA)', oid::regclass)
  FROM own WHERE relkind = 'm' AND relispopulated AND EXISTS (
    SELECT FROM own JOIN pg_rewrite r ON ev_class = own.oid JOIN pg_depend ON classid = r.tableoid AND objid = r.oid
    WHERE refclassid = 'pg_class'::regclass AND refobjid NOT IN (SELECT oid FROM own))`;

/** What would let the schema's owner reach other tenants' rows, or have its code run by another role. */
async function tiesOf(client: pg.Client, schema: string): Promise<string[]> {
  const { rows } = await client.query<{ tie: string }>(TIES, [schema]);
  const dependents = await outsideDependents(client, schema);
  return [...rows.map(({ tie }) => tie), ...dependents.map((object) => `${object} depends on its schema`)];
}
