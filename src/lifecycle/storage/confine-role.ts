import type pg from 'pg';
import { describeExposures, exposuresOf, readExposures } from '../../catalog/exposures.js';
import { commitOrRollBack } from '../../catalog/transaction.js';
import { hardenDatabase } from '../../harden/harden.js';
import { hostedIdOf, roleOf } from '../../tenants/placement.js';
import { TenantError } from '../../tenants/tenant-error.js';
import { type Location, needsHost } from '../location.js';
import { ensureRole } from './own-role.js';

/** In a transaction, with `pg_catalog` for a search_path, in the database that the role is to use. */
export async function refuseExposures(client: pg.ClientBase, at: Location): Promise<void> {
  const found = exposuresOf(roleOf(at)?.name, await readExposures(client, at.rules.schemaPrefix));
  if (found.length === 0) return;
  const { cause, fix } = describeExposures(found);
  throw new TenantError('conflict', `a role of its own would not hold tenant "${at.name}" in, since ${cause}. ${fix}`);
}

export const inCatalogTransaction = <T>(client: pg.ClientBase, work: () => Promise<T>): Promise<T> =>
  commitOrRollBack(
    client,
    `BEGIN; SET LOCAL search_path = pg_catalog, pg_temp; SET LOCAL jit = off; SET LOCAL lock_timeout = '3s'`,
    work,
  );

/** Throws if a schema tenant's role would have a way out of its schema. */
export async function checkHost(host: pg.ClientBase, at: Location): Promise<void> {
  if (at.kind === 'schema') await inCatalogTransaction(host, () => refuseExposures(host, at));
}

/** Makes the tenant's role, if it has one, on the host's server, and opens the host's shared tables to it. */
export async function admitRole(host: pg.ClientBase, at: Location): Promise<void> {
  const role = roleOf(at);
  if (!role) return;
  await checkHost(host, at);
  await ensureRole(host, role);
  if (needsHost(at))
    await hardenDatabase(host, at.rules, { ownersOnly: true, owners: [{ role: role.name, id: hostedIdOf(at) }] });
}
