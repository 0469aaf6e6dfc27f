import type pg from 'pg';
import { to as copyTo } from 'pg-copy-streams';
import type { Config } from '../../config/config.js';
import { quoteIdentifier, quoteLiteral, quoteQualified } from '../../sql/quote.js';
import type { TenantRecord } from '../../tenants/tenant-record.js';
import { closeClient, openClient } from '../connections.js';
import { readHistory } from '../history.js';
import { placeOf } from '../location.js';
import { sharedTablesOf, writableColumns } from '../rows/moved-rows.js';
import { captureOwn, listOwnTables } from './own-objects.js';
import { type CarriedTable, jsonPart, type Manifest, type Part } from './parts.js';

/** All of a tenant, as of one snapshot. */
export async function* readTenant(config: Config, tenant: TenantRecord): AsyncGenerator<Part> {
  const place = placeOf(tenant, config);
  const client = await openClient(place.url, place.database);
  try {
    const shared = await sharedTablesOf(client, config, tenant);
    const locked = [...(await listOwnTables(client, place)), ...shared.map(({ relation }) => quoteQualified(relation))];
    await client.query('BEGIN ISOLATION LEVEL REPEATABLE READ');
    // Before the snapshot is taken: after a TRUNCATE or a rewrite, an older snapshot finds a table empty.
    if (locked.length > 0) await client.query(`LOCK ${locked.join(', ')} IN ACCESS SHARE MODE`);

    const { structure, tables } = await captureOwn(client, place);
    const copies = tables.map((table) => ({
      table,
      from: `ONLY ${quoteQualified({ schema: table.schema ?? place.schema ?? '', name: table.name })}`,
    }));
    for (const { relation, source, owns } of shared) {
      const from = `${source} t WHERE ${owns('t', quoteLiteral(tenant.id ?? ''))}`;
      if (!(await client.query(`SELECT FROM ${from} LIMIT 1`)).rowCount) continue;
      const { schema, name } = relation;
      copies.push({ table: { shared: true, schema, name, columns: writableColumns(relation) }, from });
    }

    const { name, id = null, isolation, metadata } = tenant;
    yield jsonPart('manifest', {
      tenant: { name, id, isolation, metadata },
      history: await readHistory(client, place),
      structure,
      tables: copies.map(({ table }) => table),
    } satisfies Manifest);
    // Values such as a regclass then name the tenant's own objects without its schema.
    await client.query(`SET search_path = ${quoteIdentifier(place.schema ?? 'pg_catalog')}`);
    for (const [index, { table, from }] of copies.entries()) {
      yield jsonPart('table', index);
      yield* readRows(client, table, from);
    }
    await client.query('COMMIT');
  } finally {
    await closeClient(client);
  }
}

async function* readRows(client: pg.Client, { columns }: CarriedTable, from: string): AsyncGenerator<Part> {
  const rows = client.query(copyTo(`COPY (SELECT ${columns.map(quoteIdentifier).join(', ')} FROM ${from}) TO STDOUT`));
  // The stream emits an error without ending, and may do so after its reader has left.
  rows.on('error', (error) => rows.destroy(error));
  for await (const bytes of rows) yield { kind: 'rows', bytes };
}
