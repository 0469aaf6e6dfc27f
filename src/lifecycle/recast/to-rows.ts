import type pg from 'pg';
import { quoteIdentifier, quoteLiteral, quoteQualified } from '../../sql/quote.js';
import { TenantError } from '../../tenants/tenant-error.js';
import { type History, readLedger, SHARED_SCOPE } from '../history.js';
import { keeperOf, type Location, type Visit } from '../location.js';
import { label } from '../rows/moved-rows.js';
import { advancePast } from '../rows/sequences.js';
import { tablesOf } from '../rows/shared-tables.js';
import type { Cargo } from '../storage/storage.js';
import { type Difference, describeDifference } from '../structure/diff.js';
import type { DatabaseStructure } from '../structure/structure.js';
import { departures, unwidened } from './departures.js';
import { homeSchemaOf, sharedStructure } from './whole.js';
import type { WholeTable } from './whole-rows.js';

/** More rows than this are not compared, and count as the tenant's own. */
const MAX_COMPARED = 100_000;

const refuse = (cause: string) => new TenantError('conflict', `it cannot become a row tenant, since ${cause}`);

/** A view that differs holds no data, so nothing is lost with it. */
const holdsMore = ({ label, wanted, found = [] }: Difference) =>
  !wanted || (!label.startsWith('view ') && found.some((line) => !wanted.includes(line)));

const selection = ({ columns }: WholeTable) => columns.map(quoteIdentifier).join(', ');

/**
 * The rows that go into the shared tables of `at`, where `host` is connected and in no transaction. It throws if the
 * tenant has anything else that it could have changed. `isReadOnly` says which tables it could not.
 */
export async function toRows(
  { source, host }: { readonly source: Visit; readonly host: pg.Client },
  at: Location,
  whole: { readonly structure: DatabaseStructure; readonly history: History; readonly tables: readonly WholeTable[] },
  isReadOnly: (table: WholeTable) => boolean,
): Promise<Cargo['tables']> {
  const versions = (ledger: History['shared']) => ledger?.applied.map(({ version }) => version) ?? [];
  const [own, there] = [versions(whole.history.shared), versions(await readLedger(host, SHARED_SCOPE))];
  const apart = [...own, ...there].filter((version) => own.includes(version) !== there.includes(version));
  if (apart.length > 0 || whole.history.shared?.unfinished)
    throw refuse(`it is not at the same shared migrations as "${at.server}" (${apart.join(', ')}); run \`migrate up\``);

  const targets = await tablesOf(host, at);
  const { tenantColumn } = at.rules;
  const shared = unwidened(await sharedStructure(host, at), tenantColumn);
  const misfits = departures(shared, unwidened(whole.structure, tenantColumn), homeSchemaOf(at))
    .filter(holdsMore)
    .map((misfit) => (misfit.wanted ? describeDifference(misfit) : `${misfit.label} has no place there`));
  if (misfits.length > 0) throw refuse(`it does not fit the shared tables: ${misfits.slice(0, 10).join('; ')}`);

  const placed = new Set<WholeTable>();
  const cargo = targets.flatMap(({ relation: { schema, name }, idColumn }) => {
    const parts = whole.tables.filter(({ root }) => root.schema === schema && root.name === name);
    const [first] = parts;
    if (!first) return [];
    for (const part of parts) placed.add(part);
    // The table may have been adopted while the tenant was away.
    const lacking = idColumn === undefined || first.columns.includes(idColumn) ? [] : [idColumn];
    const ids = lacking.map((column) => `${quoteLiteral(at.id ?? '')} AS ${quoteIdentifier(column)}`);
    const values = [...first.columns.map(quoteIdentifier), ...ids].join(', ');
    const from = `(${parts.map((part) => `SELECT ${values} FROM ${part.from}`).join(' UNION ALL ')}) t`;
    return [
      {
        table: { shared: true, schema, name, columns: [...first.columns, ...lacking], withCommonRows: true },
        from,
        isHosted: first.isHosted,
      },
    ];
  });
  for (const table of whole.tables) {
    if (
      placed.has(table) ||
      isReadOnly(table) ||
      (await isAllThere(table.isHosted ? keeperOf(source) : source.client, host, table))
    )
      continue;
    throw refuse(
      `${label(table)} holds no tenant's rows in "${at.server}", and its own copy has rows that are not there`,
    );
  }
  return cargo;
}

async function isAllThere(source: pg.Client, host: pg.Client, table: WholeTable): Promise<boolean> {
  const digests = `SELECT md5(ROW(${selection(table)})::text) AS digest FROM`;
  const { rows } = await source.query<{ digest: string }>(`${digests} ${table.from} LIMIT ${MAX_COMPARED + 1}`);
  if (rows.length === 0 || rows.length > MAX_COMPARED) return rows.length === 0;
  const lacking = `SELECT unnest($1::text[]) EXCEPT ALL ${digests} ${quoteQualified(table.root)} LIMIT 1`;
  return !(await host.query(lacking, [rows.map(({ digest }) => digest)])).rowCount;
}

/** Its copies of the sequences may have given out numbers that no column holds, such as those of deleted rows. */
export async function advanceShared(host: pg.Client, { sequences }: DatabaseStructure): Promise<void> {
  for (const sequence of sequences.filter(({ isCalled }) => isCalled)) {
    const { rows } = await host.query<{ step: string }>(
      `SELECT seqincrement::text AS step FROM pg_sequence JOIN pg_class c ON c.oid = seqrelid
       JOIN pg_namespace n ON n.oid = relnamespace WHERE nspname = $1 AND relname = $2`,
      [sequence.schema, sequence.name],
    );
    await host.query('BEGIN');
    for (const { step } of rows) await advancePast(host, sequence, step, sequence.value);
    await host.query('COMMIT');
  }
}
