import type pg from 'pg';
import type { QualifiedName } from '../../catalog/catalog.js';
import { columnNames } from '../../catalog/column-names.js';
import { regclassInput } from '../../sql/name-string.js';
import { quoteIdentifier, quoteLiteral, quoteQualified } from '../../sql/quote.js';
import { TenantError } from '../../tenants/tenant-error.js';
import type { Location } from '../location.js';
import { label } from '../rows/moved-rows.js';
import { hasRows } from '../rows/shared-rows.js';
import type { TenantTable } from '../rows/shared-tables.js';
import type { CapturedTable, InSchema } from '../structure/structure.js';
import type { Whole } from './whole.js';

/** One of a whole tenant's tables, and the query for its rows. */
export interface WholeTable extends InSchema<CapturedTable> {
  readonly from: string;
  readonly isHosted: boolean;
  /** The partitioned table that it is a part of, or else itself. */
  readonly root: QualifiedName;
}

/** For the tables of a shared database that hold no tenant's rows: those that all read, and those that are hidden. */
export type RuleKinds = ReadonlyMap<number, string | undefined>;

interface Family {
  readonly oid: number;
  readonly lineage: readonly number[];
  readonly root: QualifiedName;
  readonly keys: readonly { readonly target: number; readonly columns: string[]; readonly targetColumns: string[] }[];
}

const FAMILIES = `
  SELECT t::oid AS oid, t::oid || ARRAY(SELECT relid::oid FROM pg_partition_ancestors(t)) AS lineage,
    json_build_object('schema', nspname, 'name', relname) AS root,
    to_json(ARRAY(SELECT json_build_object('target', confrelid::int8, 'columns', ${columnNames('conrelid', 'conkey')},
      'targetColumns', ${columnNames('confrelid', 'confkey')}) FROM pg_constraint WHERE conrelid = t AND contype = 'f')) AS keys
  FROM unnest($1::regclass[]) WITH ORDINALITY given (t, place)
  JOIN pg_class r ON r.oid = coalesce(pg_partition_root(t), t) JOIN pg_namespace n ON n.oid = relnamespace ORDER BY place`;

/** Says which migrations another tool has run. */
const HISTORY_TABLE = 'schema_migrations';

/**
 * Of a shared table a tenant takes what it could read. Of a hidden one it takes the rows that those refer to, or its
 * foreign keys would not hold. The client is the visit's keeper.
 */
export async function wholeTables(
  client: pg.Client,
  at: Location,
  { structure, sources }: Whole,
  shared: readonly TenantTable[],
  rules: RuleKinds,
): Promise<WholeTable[]> {
  const { rows } = await client.query<Family>(FAMILIES, [sources.map(regclassInput)]);
  const tables = structure.tables.flatMap((table, index) => {
    const [family, source] = [rows[index], sources[index]];
    return family && source ? [{ table, source, ...family }] : [];
  });
  type Entry = (typeof tables)[number];
  const from = (entry: Entry, path: readonly Entry[] = []) =>
    `ONLY ${quoteQualified(entry.source)} t WHERE ${readable(entry) ?? referred(entry, [...path, entry])}`;

  function readable({ source, lineage, oid }: Entry): string | undefined {
    if (!source.isShared || rules.get(oid) === 'global' || source.name === HISTORY_TABLE) return 'true';
    const ruled = shared.find(({ relation }) => lineage.includes(relation.oid));
    return ruled && `(${ruled.owns('t', quoteLiteral(at.id ?? ''))} OR ${ruled.isCommon?.('t') ?? 'false'})`;
  }
  function referred({ oid }: Entry, path: readonly Entry[]): string {
    const list = (columns: readonly string[]) => columns.map((column) => `t.${quoteIdentifier(column)}`).join(', ');
    const tests = tables.flatMap((child) =>
      child.keys
        .filter(({ target }) => target === oid && !path.includes(child))
        .map((key) => `(${list(key.targetColumns)}) IN (SELECT ${list(key.columns)} FROM ${from(child, path)})`),
    );
    return `(${tests.join(' OR ') || 'false'})`;
  }

  for (const entry of tables) {
    // In a tenant's own storage, a table without a rule is open to it.
    if (readable(entry) !== undefined || rules.get(entry.oid) === 'hidden') continue;
    if (!(await client.query(`SELECT FROM ${from(entry)} LIMIT 1`)).rowCount) continue;
    throw new TenantError(
      'conflict',
      `its rows refer to rows of ${label(entry.source)}, which it may not read; under \`tables\`, mark that \`global\` or \`hidden\``,
    );
  }
  for (const table of shared) {
    const isCarried = tables.some(({ lineage }) => lineage.includes(table.relation.oid));
    if (isCarried || !(await hasRows(client, [table], at.id ?? ''))) continue;
    throw new TenantError('conflict', `it has rows in ${label(table.relation)}, and something of its own by that name`);
  }
  return tables.map((entry) => ({
    ...entry.table,
    from: entry.source.isShared ? from(entry) : `ONLY ${quoteQualified(entry.source)}`,
    isHosted: entry.source.isShared,
    root: entry.source.isShared || at.kind === 'database' ? entry.root : { ...entry.root, schema: entry.table.schema },
  }));
}
