import type pg from 'pg';
import { to as copyTo } from 'pg-copy-streams';
import { quoteIdentifier, quoteLiteral, quoteQualified } from '../../sql/quote.js';
import { databaseOf, schemaOf } from '../../tenants/placement.js';
import type { Metadata } from '../../tenants/tenant-record.js';
import { closeClient, openClient } from '../connections.js';
import { readHistory } from '../history.js';
import { writableColumns } from '../rows/moved-rows.js';
import { type CarriedTable, jsonPart, type Manifest, type Part } from './parts.js';
import type { Storage } from './storage.js';

/** All of a tenant, as of one snapshot. */
export async function* readParts({ at, contents }: Storage, metadata: Metadata): AsyncGenerator<Part> {
  const ownSchema = schemaOf(at);
  const client = await openClient(at.endpoint, databaseOf(at));
  try {
    const shared = await contents.sharedTables(client);
    const locked = [...(await contents.ownTables(client)), ...shared.map(({ relation }) => quoteQualified(relation))];
    await client.query('BEGIN ISOLATION LEVEL REPEATABLE READ');
    // Before the snapshot is taken: after a TRUNCATE or a rewrite, an older snapshot finds a table empty.
    if (locked.length > 0) await client.query(`LOCK ${locked.join(', ')} IN ACCESS SHARE MODE`);

    const { structure, tables } = await contents.capture(client);
    const copies = tables.map((table) => ({
      table,
      from: `ONLY ${quoteQualified({ schema: table.schema ?? ownSchema ?? '', name: table.name })}`,
    }));
    for (const { relation, source, owns } of shared) {
      const from = `${source} t WHERE ${owns('t', quoteLiteral(at.id ?? ''))}`;
      if (!(await client.query(`SELECT FROM ${from} LIMIT 1`)).rowCount) continue;
      const { schema, name } = relation;
      copies.push({ table: { shared: true, schema, name, columns: writableColumns(relation) }, from });
    }

    const { name, id = null, kind: isolation } = at;
    yield jsonPart('manifest', {
      tenant: { name, id, isolation, metadata },
      history: await readHistory(client, at),
      structure,
      tables: copies.map(({ table }) => table),
    } satisfies Manifest);
    // Values such as a regclass then name the tenant's own objects without its schema.
    await client.query(`SET search_path = ${quoteIdentifier(ownSchema ?? 'pg_catalog')}`);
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
