import { pipeline } from 'node:stream/promises';
import type pg from 'pg';
import { from as copyFrom } from 'pg-copy-streams';
import { quoteIdentifier, quoteQualified } from '../../sql/quote.js';
import { hostedIdOf, roleOf, schemaOf } from '../../tenants/placement.js';
import { TRANSFER_SETTINGS } from '../connections.js';
import { writeHistory } from '../history.js';
import { hostPathOf, keeperOf, type Visit } from '../location.js';
import { expectNoRows } from '../rows/moved-rows.js';
import { advanceSequences, type LoadedRows } from '../rows/sequences.js';
import type { TenantTable } from '../rows/shared-tables.js';
import { liftFences } from './fence.js';
import { damaged, type Part, PartReader } from './parts.js';
import { insertStaged, makeStage, type Stage } from './staging.js';
import type { CreateOptions, Storage } from './storage.js';

/** Creates the storage, with the parts for its filling. */
export function importParts(storage: Storage, parts: AsyncGenerator<Part>, options: CreateOptions): Promise<void> {
  async function fill(client: pg.Client, host?: pg.Client): Promise<void> {
    const keeper = host ?? client;
    await keeper.query(TRANSFER_SETTINGS);
    const shared = await storage.contents.sharedTables(keeper);
    await keeper.query('BEGIN');
    await loadParts({ client, host }, storage, shared, parts);
    await keeper.query('COMMIT');
  }
  return storage.create(fill, { ...options, fillsRows: true });
}

const pathTo = (schemas: readonly string[]) => `search_path = ${schemas.map(quoteIdentifier).join(', ')}`;

/**
 * The keeper is in a transaction, with the transfer's settings. The tenant's schema or database is there, and empty.
 * With a host, the work commits piece by piece, so the caller must have recorded how to undo it.
 */
export async function loadParts(
  visit: Visit,
  { at, contents }: Storage,
  shared: readonly TenantTable[],
  parts: AsyncGenerator<Part>,
): Promise<void> {
  const { id } = at;
  const [{ client, host }, keeper, ownSchema] = [visit, keeperOf(visit), schemaOf(at)];
  try {
    const reader = new PartReader(parts);
    const manifest = await reader.manifest();
    if (id !== undefined) await expectNoRows(keeper, shared, id);

    // Checks and generated columns may call functions that name other objects unqualified.
    const path = pathTo([...at.searchPath, 'pg_temp']);
    await client.query(host ? `${TRANSFER_SETTINGS}; SET ${path}` : `SET LOCAL ${path}`);
    await host?.query(`SET LOCAL ${pathTo(hostPathOf(at))}`);
    // A materialized view shows what the role's policies let it see.
    if (roleOf(at)) await client.query('SET row_security = on');
    const { beforeData, afterData } = contents.rebuild(manifest.structure);
    for (const statement of beforeData) await client.query(statement);

    const stages: Stage[] = [];
    const loaded: LoadedRows[] = [];
    for (const [index, table] of manifest.tables.entries()) {
      const { columns } = table;
      const name = { schema: table.schema ?? ownSchema ?? '', name: table.name };
      if (table.shared ? manifest.tenant.id === null : !contents.owns(table))
        throw damaged(`"${table.name}" is not the tenant's table`);

      const stage = table.shared ? await makeStage(keeper, shared, table, index) : undefined;
      const source = stage?.name ?? quoteQualified(name);
      const reading = stage ? keeper : client;
      await copyIn(reading, source, columns, reader.rows(index));
      const isCommon = table.withCommonRows && stage?.target.isCommon;
      if (isCommon) await keeper.query(`DELETE FROM ${source} t WHERE ${isCommon('t')}`);
      if (stage) stages.push(stage);
      if (contents.sharesSequences) loaded.push({ table: name, source, columns, reader: reading });
    }
    reader.expectEnd();

    await liftFences(keeper, hostedIdOf(at));
    if (id !== undefined) await insertStaged(keeper, stages, manifest.tenant.id ?? id, id);
    const record = async () => {
      await writeHistory(keeper, at, manifest.history);
      for (const rows of loaded) await advanceSequences(keeper, rows, ownSchema, roleOf(at)?.name);
    };
    // The role's materialized views must see the shared rows. Otherwise sequences come last, as they stay locked.
    if (host) await record().then(() => host.query('COMMIT; BEGIN'));
    for (const statement of afterData) await client.query(statement);
    if (!host) await record();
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
