import { describeFailure } from '../catalog/direct-connection.js';
import type { Config } from '../config/config.js';
import type { TenantChange } from '../isolation/index.js';
import { atHost, locate } from '../lifecycle/location.js';
import { createTenant } from '../lifecycle/tenants/create.js';
import { dropTenant } from '../lifecycle/tenants/drop.js';
import { renameTenant } from '../lifecycle/tenants/rename.js';
import type { Services } from '../session/services.js';
import { ownNameOf } from '../tenants/placement.js';
import { type Registry, withRegistry } from '../tenants/registry.js';
import { nameTaken, TenantError, unknownTenant } from '../tenants/tenant-error.js';
import type { TenantRecord } from '../tenants/tenant-record.js';
import { SqlError } from '../wire/sql-error.js';
import { hardenerFor } from './hardener.js';
import { Turns } from './turns.js';

const CODES: Record<TenantError['kind'], string> = {
  invalid: '42602',
  unknown: '3F000',
  conflict: '55000',
  busy: '55006',
};

/** CREATE, ALTER and DROP SCHEMA, for logins with `manage_tenants`. */
export function schemaStatements(current: () => Services): Services['changeTenant'] {
  const turns = new Turns();
  return async (change, by) => {
    const { config, audit, tenants, log } = current();
    const to = change.action === 'rename' ? change.to : undefined;
    const event = { event: 'admin', action: `tenant ${change.action}`, tenant: change.tenant, to, ...by } as const;
    try {
      await turns.take(() => withRegistry(config, (registry) => apply(change, config, registry)));
    } catch (error) {
      const expected = asInPostgres(error, change, config);
      if (expected && change.action !== 'rename' && change.optional) return;
      audit.record({ ...event, result: 'failed' });
      if (expected || error instanceof SqlError) throw expected ?? error;
      if (error instanceof TenantError) throw new SqlError(CODES[error.kind], error.message);
      log.error({ err: error, tenant: change.tenant }, 'a change to a tenant failed');
      throw new SqlError('58000', `could not ${change.action} tenant "${change.tenant}": ${describeFailure(error)}`);
    }
    audit.record({ ...event, result: 'done' });
    await tenants.readChange();
  };
}

async function apply(change: TenantChange, config: Config, registry: Registry): Promise<unknown> {
  const { tenant: name } = change;
  const options = { harden: hardenerFor(config) };
  if (change.action === 'create') return createTenant(config, registry, { name, isolation: 'schema' }, options);
  const tenant = await registry.find(name);
  // A tenant of another kind has no schema to name.
  if (tenant?.isolation !== 'schema') throw unknownTenant(name);
  if (change.action === 'rename') return renameTenant(config, registry, name, change.to, options);
  if (!change.cascade) await requireEmpty(tenant, config);
  return dropTenant(config, registry, name);
}

const MEMBERS = `SELECT FROM pg_catalog.pg_depend JOIN pg_catalog.pg_namespace n ON n.oid = refobjid
  WHERE refclassid = n.tableoid AND deptype = 'n' AND nspname = $1 LIMIT 1`;

async function requireEmpty(tenant: TenantRecord, config: Config): Promise<void> {
  const schema = ownNameOf(tenant.name, config);
  const { rowCount } = await atHost(locate(tenant, config), (host) => host.query(MEMBERS, [schema]));
  if (rowCount === 0 && tenant.id === undefined) return;
  throw new SqlError('2BP01', `cannot drop schema ${schema} because other objects depend on it`, {
    detail: rowCount === 0 ? 'Its tenant has an id, and so may have rows in shared tables.' : undefined,
    hint: 'Use DROP ... CASCADE to drop the dependent objects too.',
  });
}

/** The two errors that tools look for, and that IF [NOT] EXISTS passes over. */
function asInPostgres(error: unknown, change: TenantChange, config: Config): SqlError | undefined {
  const is = (known: TenantError) => error instanceof TenantError && error.message === known.message;
  const newName = change.action === 'rename' ? change.to : change.tenant;
  if (is(nameTaken(newName))) return new SqlError('42P06', `schema "${ownNameOf(newName, config)}" already exists`);
  if (!is(unknownTenant(change.tenant))) return undefined;
  return new SqlError('3F000', `schema "${ownNameOf(change.tenant, config)}" does not exist`);
}
