import type pg from 'pg';
import type { Config } from '../../config/config.js';
import { quoteIdentifier } from '../../sql/quote.js';
import type { Registry } from '../../tenants/registry.js';
import { nameTaken } from '../../tenants/tenant-error.js';
import type { TenantRecord } from '../../tenants/tenant-record.js';
import { renameHistory } from '../history.js';
import { atPlace, type Place, placeOf } from '../location.js';
import type { ChangeOptions } from '../records/change-options.js';
import { findWhole, refuseConfigured, refuseHalfRenamed, whileLocked } from '../records/existing.js';
import { settleMoves } from '../records/leftovers.js';
import { checkName } from '../records/tenant-spec.js';
import { renameDatabase } from '../storage/own-database.js';
import { atHost, requireVacant, storageOid } from '../storage/storage.js';
import { inTransaction } from '../storage/transaction.js';

/** Renames a tenant and its schema or database. If it is cut short, running it again finishes it. */
export async function renameTenant(
  config: Config,
  registry: Registry,
  name: string,
  newName: string,
  options: ChangeOptions = {},
): Promise<TenantRecord> {
  checkName(newName, config);
  // In one order, so that two opposite renames do not wait for each other.
  const [first, second] = name < newName ? [name, newName] : [newName, name];
  return whileLocked(registry, first, () =>
    whileLocked(registry, second, async () => {
      const tenant = await findWhole(registry, name);
      refuseConfigured(tenant, 'rename');
      refuseHalfRenamed(tenant, newName);
      if (await registry.find(newName)) throw nameTaken(newName);
      if (!options.dryRun) await settleMoves(config, registry, tenant);
      const ownDatabase = tenant.ownDatabase && config.rules.schemaPrefix + newName;
      const renamed = { ...tenant, name: newName, ownDatabase };
      await rename(config, registry, tenant, renamed, options);
      return renamed;
    }),
  );
}

function rename(config: Config, registry: Registry, old: TenantRecord, renamed: TenantRecord, options: ChangeOptions) {
  const [from, to] = [placeOf(old, config), placeOf(renamed, config)];
  return atHost(from, async (host) => {
    const storage = await storageOid(host, from);
    const done = old.progress?.storage !== undefined && old.progress.storage === (await storageOid(host, to));
    if (!done) await requireVacant(host, to);
    if (options.dryRun) return;

    await registry.whileHeld(old.name, async () => {
      if (!done && storage !== undefined) {
        await registry.update(old.name, { progress: { renamingTo: renamed.name, storage } });
        await renameStorage(host, from, to).catch(async (error: unknown) => {
          if ((await storageOid(host, from)) === storage) await registry.update(old.name, { progress: {} });
          throw error;
        });
      }
      // The tenants' role is named for its database.
      const { harden } = options;
      if (harden && to.database !== undefined) await atPlace(to, (client) => harden(client, to, true));
      await registry.update(old.name, { name: renamed.name, ownDatabase: renamed.ownDatabase, progress: {} });
    });
  });
}

async function renameStorage(host: pg.Client, from: Place, to: Place): Promise<void> {
  if (from.database !== undefined && to.database !== undefined) return renameDatabase(host, from.database, to.database);
  if (from.schema === undefined || to.schema === undefined) return;
  const sql = `ALTER SCHEMA ${quoteIdentifier(from.schema)} RENAME TO ${quoteIdentifier(to.schema)}`;
  const [before, after] = [from.schema, to.schema];
  await inTransaction(host, async () => {
    await host.query(sql);
    await repointRoutines(host, before, after);
    await renameHistory(host, from, to);
  });
}

// A routine's own search_path is kept as text, so it does not follow the schema.
const PINNED_ROUTINES = `
  SELECT format('ALTER ROUTINE %s SET search_path = %s', p.oid::regprocedure,
    array_to_string(array_replace(path, quote_ident($1), quote_ident($2)), ', ')) AS sql
  FROM pg_proc p JOIN pg_namespace n ON n.oid = pronamespace, pg_options_to_table(proconfig),
    string_to_array(option_value, ', ') path
  WHERE nspname = $2 AND option_name = 'search_path' AND quote_ident($1) = ANY (path)`;

async function repointRoutines(host: pg.Client, from: string, to: string): Promise<void> {
  for (const { sql } of (await host.query<{ sql: string }>(PINNED_ROUTINES, [from, to])).rows) await host.query(sql);
}
