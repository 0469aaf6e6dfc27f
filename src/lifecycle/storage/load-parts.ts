import { pipeline } from 'node:stream/promises';
import type pg from 'pg';
import { from as copyFrom } from 'pg-copy-streams';
import { quoteIdentifier, quoteQualified } from '../../sql/quote.js';
import { schemaOf } from '../../tenants/placement.js';
import { TRANSFER_SETTINGS } from '../connections.js';
import { writeHistory } from '../history.js';
import { expectNoRows } from '../rows/moved-rows.js';
import { advanceSequences, type LoadedRows } from '../rows/sequences.js';
import type { TenantTable } from '../rows/shared-tables.js';
import { liftFences } from './fence.js';
import { damaged, type Part, PartReader } from './parts.js';
import { insertStaged, makeStage, type Stage } from './staging.js';
import type { CreateOptions, Storage } from './storage.js';

/** Creates the storage, with the parts for its filling. */
export function importParts(storage: Storage, parts: AsyncGenerator<Part>, options: CreateOptions): Promise<void> {
  async function fill(client: pg.Client): Promise<void> {
    await client.query(TRANSFER_SETTINGS);
    const shared = await storage.contents.sharedTables(client);
    await client.query('BEGIN');
    await loadParts(client, storage, shared, parts);
    await client.query('COMMIT');
  }
  return storage.create(fill, { ...options, fillsRows: true });
}

/** In a transaction, with the transfer's settings. The tenant's schema or database is there, and empty. */
export async function loadParts(
  client: pg.Client,
  { at, contents }: Storage,
  shared: readonly TenantTable[],
  parts: AsyncGenerator<Part>,
): Promise<void> {
  const { id } = at;
  const ownSchema = schemaOf(at);
  try {
    const reader = new PartReader(parts);
    const manifest = await reader.manifest();
    if (id !== undefined) await expectNoRows(client, shared, id);

    // Checks and generated columns may call functions that name other objects unqualified.
    await client.query(`SET LOCAL search_path = ${[...at.searchPath, 'pg_temp'].map(quoteIdentifier).join(', ')}`);
    const { beforeData, afterData } = contents.rebuild(manifest.structure);
    for (const statement of beforeData) await client.query(statement);

    const stages: Stage[] = [];
    const loaded: LoadedRows[] = [];
    for (const [index, table] of manifest.tables.entries()) {
      const { columns } = table;
      const name = quoteQualified({ schema: table.schema ?? ownSchema ?? '', name: table.name });
      if (table.shared ? manifest.tenant.id === null : !contents.owns(table))
        throw damaged(`"${table.name}" is not the tenant's table`);

      const stage = table.shared ? await makeStage(client, shared, table, index) : undefined;
      const source = stage?.name ?? name;
      await copyIn(client, source, columns, reader.rows(index));
      if (stage) stages.push(stage);
      if (contents.sharesSequences) loaded.push({ table: name, source, columns });
    }
    reader.expectEnd();

    await liftFences(client, id);
    if (id !== undefined) await insertStaged(client, stages, manifest.tenant.id ?? id, id);
    for (const statement of afterData) await client.query(statement);
    await writeHistory(client, at, manifest.history);
    for (const rows of loaded) await advanceSequences(client, rows, ownSchema);
  } finally {
    await parts.return(undefined);
  }
}

async function copyIn(client: pg.Client, table: string, columns: readonly string[], rows: AsyncGenerator<Buffer>) {
  const list = columns.length > 0 ? `(${columns.map(quoteIdentifier).join(', ')})` : '';
  const copy = client.query(copyFrom(`COPY ${table} ${list} FROM STDIN`));
  // Once Postgres has refused the COPY, the stream has no connection left to report its own end to.
  copy.on('error', () => {
    copy._destroy = (error, done) => done(error);
  });
  await pipeline(rows, copy);
}
