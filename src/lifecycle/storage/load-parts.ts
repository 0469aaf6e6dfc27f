import { pipeline } from 'node:stream/promises';
import type pg from 'pg';
import { from as copyFrom } from 'pg-copy-streams';
import type { TenantConfig } from '../../config/config.js';
import { quoteIdentifier, quoteQualified } from '../../sql/quote.js';
import { writeHistory } from '../history.js';
import type { Place } from '../location.js';
import { expectNoRows } from '../rows/moved-rows.js';
import { advanceSequences, type LoadedRows } from '../rows/sequences.js';
import type { TenantTable } from '../rows/shared-tables.js';
import { liftFences } from './fence.js';
import { ownSql } from './own-objects.js';
import { damaged, type Part, PartReader } from './parts.js';
import { insertStaged, makeStage, type Stage } from './staging.js';

export interface Destination {
  /** In a transaction, with the transfer's settings. The tenant's schema or database is there, and empty. */
  readonly client: pg.Client;
  readonly place: Place;
  readonly id: TenantConfig['id'];
  readonly shared: readonly TenantTable[];
}

export async function loadTenant(parts: AsyncGenerator<Part>, { client, place, id, shared }: Destination) {
  try {
    const reader = new PartReader(parts);
    const manifest = await reader.manifest();
    if (id !== undefined) await expectNoRows(client, shared, id);

    // Checks and generated columns may call functions that name other objects unqualified.
    await client.query(`SET LOCAL search_path = ${[...place.searchPath, 'pg_temp'].map(quoteIdentifier).join(', ')}`);
    const { beforeData, afterData } = ownSql(manifest.structure, place);
    for (const statement of beforeData) await client.query(statement);

    const stages: Stage[] = [];
    const loaded: LoadedRows[] = [];
    for (const [index, table] of manifest.tables.entries()) {
      const { columns } = table;
      const name = quoteQualified({ schema: table.schema ?? place.schema ?? '', name: table.name });
      const own = table.schema === null ? place.schema !== undefined : place.database !== undefined;
      if (table.shared ? manifest.tenant.id === null : !own) throw damaged(`"${table.name}" is not the tenant's table`);

      const stage = table.shared ? await makeStage(client, shared, table, index) : undefined;
      const source = stage?.name ?? name;
      await copyIn(client, source, columns, reader.rows(index));
      if (stage) stages.push(stage);
      if (place.database === undefined) loaded.push({ table: name, source, columns });
    }
    reader.expectEnd();

    await liftFences(client, id);
    if (id !== undefined) await insertStaged(client, stages, manifest.tenant.id ?? id, id);
    for (const statement of afterData) await client.query(statement);
    await writeHistory(client, place, manifest.history);
    for (const rows of loaded) await advanceSequences(client, rows, place.schema);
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
