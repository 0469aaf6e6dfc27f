import type pg from 'pg';
import { quoteIdentifier, quoteLiteral } from '../../sql/quote.js';
import { schemaOf } from '../../tenants/placement.js';
import { TRANSFER_SETTINGS } from '../connections.js';
import { atLocation, type Location } from '../location.js';
import { expectNoRows } from './moved-rows.js';
import { addPartitions, dropPartitions } from './partitions.js';
import { hasRows } from './shared-rows.js';
import { tablesForId, tenantTables } from './shared-tables.js';
import { asOneStatement, runWithoutTriggers } from './triggers.js';

const REFRESHES = `SELECT pg_catalog.format('REFRESH MATERIALIZED VIEW %s', oid::regclass) AS sql
  FROM pg_catalog.pg_class WHERE relkind = 'm' AND relispopulated AND pg_catalog.pg_has_role(relowner, 'USAGE')
    AND coalesce(relnamespace = pg_catalog.quote_ident($1)::regnamespace, true) ORDER BY oid`;

/** In a new tenant's own copy of the shared tables, hands the rows with the id `from` to the tenant. */
export async function changeId(at: Location, from: string | undefined): Promise<void> {
  if (from !== undefined && from !== at.id) await atLocation(at, (client) => rewriteIds(client, at, from));
}

async function rewriteIds(client: pg.Client, at: Location, from: string): Promise<void> {
  const { id = from } = at;
  const tables = await tablesForId(client, await tenantTables(client, at.rules, schemaOf(at)), from);
  if (!(await hasRows(client, tables, from))) return;
  const updates = tables.flatMap(({ source, idColumn, owns }) =>
    idColumn === undefined
      ? []
      : `UPDATE ${source} t SET ${quoteIdentifier(idColumn)} = ${quoteLiteral(id)} WHERE ${owns('t', quoteLiteral(from))}`,
  );
  await client.query(`${TRANSFER_SETTINGS}; BEGIN`);
  await expectNoRows(client, tables, id);
  await addPartitions(client, tables, id);
  await runWithoutTriggers(client, tables, 'update', asOneStatement(updates));
  await dropPartitions(client, tables, from);
  for (const { sql } of (await client.query<{ sql: string }>(REFRESHES, [schemaOf(at)])).rows) await client.query(sql);
  await client.query('COMMIT');
}
