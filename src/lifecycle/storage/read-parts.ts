import type pg from 'pg';
import { to as copyTo } from 'pg-copy-streams';
import { quoteIdentifier, quoteLiteral, quoteQualified } from '../../sql/quote.js';
import { roleOf, schemaOf } from '../../tenants/placement.js';
import type { Metadata } from '../../tenants/tenant-record.js';
import { closeClient, lockPatiently, openClient, openInside } from '../connections.js';
import { readHistory } from '../history.js';
import { keeperOf, needsHost, type Visit } from '../location.js';
import { writableColumns } from '../rows/moved-rows.js';
import type { TenantTable } from '../rows/shared-tables.js';
import { refuseStrays } from './own-objects.js';
import { type CarriedTable, jsonPart, type Manifest, type Part } from './parts.js';
import type { Cargo, Recast, Storage } from './storage.js';

/** Before the snapshot is taken: after a TRUNCATE or a rewrite, an older snapshot finds a table empty. */
async function begin(client: pg.Client, tables: readonly string[]): Promise<void> {
  await client.query('BEGIN ISOLATION LEVEL REPEATABLE READ');
  if (tables.length > 0) await client.query(`LOCK ${tables.join(', ')} IN ACCESS SHARE MODE`);
}

/** All of a tenant, as of one snapshot, or as it stands while `holder` keeps it from changing. */
export async function* readParts(
  storage: Storage,
  metadata: Metadata,
  holder?: pg.Client,
  recast?: Recast,
): AsyncGenerator<Part> {
  const { at, contents } = storage;
  const client = holder ?? (await openInside(at));
  let host: pg.Client | undefined;
  try {
    host = needsHost(at) ? await openClient(at.endpoint, undefined) : undefined;
    const shared = await contents.sharedTables(host ?? client);
    const sharedNames = shared.map(({ relation }) => quoteQualified(relation));
    if (!holder) await begin(client, [...(await contents.ownTables(client)), ...(host ? [] : sharedNames)]);
    if (host) await begin(host, sharedNames);
    if (host && !holder) {
      const { rows } = await host.query<{ id: string }>('SELECT pg_export_snapshot() AS id');
      await client.query(`SET TRANSACTION SNAPSHOT ${quoteLiteral(rows[0]?.id ?? '')}`);
    }
    if (roleOf(at)) await refuseStrays(client, schemaOf(at));
    const cargo = await (recast ? recast({ client, host }, shared) : gather(storage, { client, host }, shared));
    yield* readCargo(storage, { client, host }, cargo, metadata);
  } finally {
    if (host) await closeClient(host);
    if (!holder) await closeClient(client);
  }
}

async function gather({ at, contents }: Storage, visit: Visit, shared: readonly TenantTable[]): Promise<Cargo> {
  const [{ client }, keeper, ownSchema] = [visit, keeperOf(visit), schemaOf(at)];
  const { structure, tables } = await contents.capture(client);
  const copies = tables.map((table) => ({
    table,
    isHosted: false,
    from: `ONLY ${quoteQualified({ schema: table.schema ?? ownSchema ?? '', name: table.name })}`,
  }));
  for (const { relation, source, owns } of shared) {
    const from = `${source} t WHERE ${owns('t', quoteLiteral(at.id ?? ''))}`;
    if (!(await keeper.query(`SELECT FROM ${from} LIMIT 1`)).rowCount) continue;
    const { schema, name } = relation;
    copies.push({ table: { shared: true, schema, name, columns: writableColumns(relation) }, from, isHosted: true });
  }
  return { structure, history: await readHistory(keeper, at), tables: copies };
}

async function* readCargo(
  { at }: Storage,
  visit: Visit,
  { structure, history, tables: copies }: Cargo,
  metadata: Metadata,
): AsyncGenerator<Part> {
  const [{ client }, keeper, ownSchema, role] = [visit, keeperOf(visit), schemaOf(at), roleOf(at)];
  const { name, id = null, kind: isolation } = at;
  yield jsonPart('manifest', {
    tenant: { name, id, isolation, metadata, ...(role && { ownRole: true }), ...(at.isRecast && { recast: true }) },
    history,
    structure,
    tables: copies.map(({ table }) => table),
  } satisfies Manifest);
  // Values such as a regclass then name the tenant's own objects without its schema.
  await client.query(`SET search_path = ${quoteIdentifier(ownSchema ?? 'pg_catalog')}`);
  for (const [index, { table, from, isHosted }] of copies.entries()) {
    yield jsonPart('table', index);
    // Its policies bind its owner too. No other session sees them lifted.
    const forced = role && !isHosted && structure?.tables[index]?.forcesRowSecurity;
    if (forced) await client.query('SAVEPOINT forced');
    if (forced) await lockPatiently(client, [`ALTER TABLE ${from} NO FORCE ROW LEVEL SECURITY`]);
    yield* readRows(isHosted ? keeper : client, table, from);
    if (forced) await client.query('ROLLBACK TO forced; RELEASE forced');
  }
  await client.query('SET search_path = pg_catalog, pg_temp');
}

async function* readRows(client: pg.Client, { columns }: CarriedTable, from: string): AsyncGenerator<Part> {
  const rows = client.query(copyTo(`COPY (SELECT ${columns.map(quoteIdentifier).join(', ')} FROM ${from}) TO STDOUT`));
  // The stream emits an error without ending, and may do so after its reader has left.
  rows.on('error', (error) => rows.destroy(error));
  for await (const bytes of rows) yield { kind: 'rows', bytes };
}
