import type pg from 'pg';
import type { Relation } from '../../catalog/catalog.js';
import { quoteLiteral } from '../../sql/quote.js';
import { TenantError } from '../../tenants/tenant-error.js';
import type { TenantTable } from './shared-tables.js';
import { asOneStatement, runWithoutTriggers } from './triggers.js';

export const writableColumns = ({ columns }: Relation): string[] =>
  columns.filter(({ generated }) => generated !== 'expression').map(({ name }) => name);

export const label = ({ schema, name }: { readonly schema: string | null; readonly name: string }) =>
  `${schema}.${name}`;

export async function expectNoRows(client: pg.Client, tables: readonly TenantTable[], id: string): Promise<void> {
  for (const { relation, source, owns } of tables) {
    const found = await client.query(`SELECT FROM ${source} t WHERE ${owns('t', quoteLiteral(id))} LIMIT 1`);
    if (found.rowCount)
      throw new TenantError('conflict', `the id ${id} collides: ${label(relation)} already has rows with it`);
  }
}

/** In a transaction. The rows live on elsewhere, so no trigger is told that they were deleted. */
export async function eraseMovedRows(client: pg.Client, tables: readonly TenantTable[], id: string): Promise<void> {
  if (tables.length === 0) return;
  const deletes = tables.map(({ source, owns }) => `DELETE FROM ${source} t WHERE ${owns('t', quoteLiteral(id))}`);
  await runWithoutTriggers(client, tables, 'delete', asOneStatement(deletes));
}
