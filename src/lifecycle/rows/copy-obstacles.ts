import type pg from 'pg';
import { quoteLiteral } from '../../sql/quote.js';
import { schemaOf } from '../../tenants/placement.js';
import { TenantError } from '../../tenants/tenant-error.js';
import type { Location } from '../location.js';
import { label } from './moved-rows.js';
import { tablesOf } from './shared-tables.js';

/** Unique keys that leave out the column $2, with the condition for a row that they hold. Computed ones may hide it. */
const NARROW_KEYS = `
  SELECT indexrelid::regclass::text AS name,
    concat_ws(' AND ', string_agg(format('%I IS NOT NULL', attname), ' AND '), pg_get_expr(indpred, indrelid)) AS holds
  FROM pg_index JOIN pg_attribute ON attrelid = indrelid AND attnum = ANY (indkey[:indnkeyatts - 1])
  WHERE indrelid = $1 AND indisunique AND indexprs IS NULL
  GROUP BY indexrelid, indrelid, pg_get_expr(indpred, indrelid)
  HAVING bool_and(attname IS DISTINCT FROM $2 AND attgenerated = '') ORDER BY 1`;

const KEYS_FROM_SCHEMA = `
  SELECT conname AS name FROM pg_constraint JOIN pg_namespace n ON n.oid = connamespace
  WHERE confrelid = $1 AND nspname = $2 ORDER BY 1`;

/** Throws if a second set of the tenant's rows cannot stand beside the first in the shared tables. */
export async function expectCopyable(host: pg.Client, at: Location): Promise<void> {
  const collisions: string[] = [];
  for (const { relation, source, idColumn, owns } of await tablesOf(host, at)) {
    const hasRow = async (condition: string) =>
      (
        await host.query(
          `SELECT FROM ${source} t WHERE ${owns('t', quoteLiteral(at.id ?? ''))} AND ${condition} LIMIT 1`,
        )
      ).rowCount;
    const keys = await host.query<{ name: string; holds: string }>(NARROW_KEYS, [relation.oid, idColumn]);
    for (const { name, holds } of keys.rows) if (await hasRow(holds)) collisions.push(`${name} on ${label(relation)}`);

    const [tie] = (await host.query<{ name: string }>(KEYS_FROM_SCHEMA, [relation.oid, schemaOf(at)])).rows;
    if (tie && (await hasRow('true'))) {
      throw new TenantError(
        'conflict',
        `foreign key "${tie.name}" would tie the copy's own tables to the rows of "${at.name}" in ${label(relation)}`,
      );
    }
  }
  if (collisions.length === 0) return;
  throw new TenantError(
    'conflict',
    `a copy of the rows of "${at.name}" would collide with them on keys that lack the tenant column: ${collisions.join(', ')}. Add the column to those keys (see \`doctor\`), or copy to another --database`,
  );
}
