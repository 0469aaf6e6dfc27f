import type { Client, ClientBase } from 'pg';
import { displayName } from '../../isolation/index.js';
import { quoteIdentifier, quoteLiteral } from '../../sql/quote.js';
import { TenantError } from '../../tenants/tenant-error.js';
import { eraseMovedRows } from './moved-rows.js';
import type { TenantTable } from './shared-tables.js';

const MAX_PASSES = 5;

const IS_ADOPTED = `SELECT FROM pg_catalog.pg_tables WHERE schemaname = 'partywall' AND tablename = 'adoption'`;

export async function hasRows(client: ClientBase, tables: readonly TenantTable[], id: string): Promise<boolean> {
  const tests = tables.map(
    ({ source, owns }) => `EXISTS (SELECT 1 FROM ${source} t WHERE ${owns('t', quoteLiteral(id))})`,
  );
  return tests.length > 0 && (await client.query(`SELECT WHERE ${tests.join(' OR ')}`)).rows.length > 0;
}

/**
 * Runs in the caller's transaction. Foreign keys are checked when a statement ends, so one statement undoes cycles.
 * It also has one snapshot, in which a `through` table's rows still have their parents.
 */
export async function eraseRows(client: Client, tables: readonly TenantTable[], id: string): Promise<void> {
  await refuseCascades(client, tables, quoteLiteral(id));
  // An adopted application's triggers know no tenants. Fired as the owner, they would change every tenant's rows.
  if ((await client.query(IS_ADOPTED)).rowCount && (await hasRows(client, tables, id)))
    return eraseMovedRows(client, tables, id);
  const deletes = [...tables]
    .reverse()
    .map(({ source, owns }, index) => `d${index} AS (DELETE FROM ${source} t WHERE ${owns('t', quoteLiteral(id))})`);
  // A trigger may answer a delete with a new row for the tenant, in an audit table for instance.
  for (let pass = 0; await hasRows(client, tables, id); pass += 1) {
    if (pass === MAX_PASSES) throw new TenantError('conflict', "a trigger keeps the tenant's rows from being deleted");
    await client.query(`WITH ${deletes.join(', ')} SELECT; SET CONSTRAINTS ALL IMMEDIATE`);
  }
}

/** A foreign key without the tenant column can tie one tenant's row to another's. */
async function refuseCascades(client: ClientBase, tables: readonly TenantTable[], id: string): Promise<void> {
  const { rows } = await client.query<{ key: string }>(
    `SELECT conrelid || ' ' || conname AS key FROM pg_catalog.pg_constraint WHERE conrelid = ANY ($1) AND confdeltype = 'c'`,
    [tables.map(({ relation }) => relation.oid)],
  );
  const cascading = new Set(rows.map(({ key }) => key));
  for (const child of tables) {
    for (const { name, columns, target, targetColumns } of child.relation.foreignKeys) {
      const parent = tables.find(({ relation }) => relation.schema === target.schema && relation.name === target.name);
      if (!parent || !cascading.has(`${child.relation.oid} ${name}`)) continue;
      const list = (alias: string, names: readonly string[]) =>
        names.map((n) => `${alias}.${quoteIdentifier(n)}`).join();
      const isNotOwn = child.hasSharedRows ? 'IS NOT TRUE' : 'IS FALSE';
      const strays = await client.query(`SELECT FROM ${child.source} c JOIN ${parent.source} p
        ON (${list('c', columns)}) = (${list('p', targetColumns)})
        WHERE ${parent.owns('p', id)} AND (${child.owns('c', id)}) ${isNotOwn} LIMIT 1`);
      if (strays.rows.length === 0) continue;
      throw new TenantError(
        'conflict',
        `foreign key "${name}" would also delete another tenant's rows, or shared ones, from ${displayName(child.relation)}; detach those first`,
      );
    }
  }
}
