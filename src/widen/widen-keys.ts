import { quoteIdentifier } from '../sql/quote.js';
import { widerForeignKey, widerIndex } from './definitions.js';
import { readDependants } from './dependants.js';
import { type ForeignKey, type Index, type Key, type Query, readKeys } from './keys.js';
import { type Replacement, replaceKeys, type Step } from './replace.js';

/** A table that has a tenant column, or will have when the steps run. */
export interface TenantTable {
  readonly column: string;
  readonly shared?: boolean | undefined;
}

export interface Widening {
  /** To be run in order, in one transaction. */
  readonly steps: readonly Step[];
  /** Those that the steps widen, as they are now. */
  readonly keys: readonly Key[];
  /** Keys that cannot be widened. The steps leave them, and the keys that they point at, as they are. */
  readonly problems: readonly { readonly key: Key; readonly problem: string }[];
  /** Unique keys that the steps add, so that a foreign key has something to point at. */
  readonly addedKeys: readonly { readonly table: number; readonly columns: readonly string[] }[];
  /** The steps install btree_gist. */
  readonly addsExtension: boolean;
}

const SERVER = `SELECT current_setting('server_version_num')::int4 AS version,
  EXISTS (SELECT FROM pg_extension WHERE extname = 'btree_gist') AS installed,
  EXISTS (SELECT FROM pg_available_extensions WHERE name = 'btree_gist') AS available`;

interface Server {
  readonly version: number;
  readonly installed: boolean;
  readonly available: boolean;
}

/**
 * Puts the tenant column first in the `wanted` keys of these tables, and in the foreign keys that point at those, under
 * their old names. A key that has the column already is not asked about. For a partition's index, its root decides.
 */
export async function widenKeys(
  query: Query,
  tables: ReadonlyMap<number, TenantTable>,
  wanted: (key: Key) => boolean,
): Promise<Widening> {
  const [server] = (await query<Server>(SERVER)) as [Server];
  const all = await readKeys(query, [...tables.keys()]);
  const columnOf = (table: number) => tables.get(table)?.column ?? '';
  const lacking = all.indexes.filter((key) => !key.columns.includes(columnOf(key.table)));
  const roots = new Set(lacking.filter((key) => key.root === key.oid && wanted(key)).map(({ oid }) => oid));
  const chosen = () => lacking.filter(({ root }) => roots.has(root));
  const rootOf = new Map(all.indexes.map(({ oid, root }) => [oid, root]));
  const problems: { key: Key; problem: string }[] = [];
  const passes = (key: Key, index: number, problem: string | undefined) => {
    if (problem === undefined) return true;
    problems.push({ key, problem });
    roots.delete(rootOf.get(index) ?? index);
    return false;
  };

  const dependants = await readDependants(query, chosen());
  const isLoose = (key: ForeignKey) =>
    tables.has(key.table) && !key.parentColumns.includes(columnOf(key.parent)) && wanted(key);
  const foreignKeys = all.foreignKeys
    .filter((key) => roots.has(rootOf.get(key.index) ?? 0) || isLoose(key))
    .filter((key) => passes(key, key.index, foreignKeyProblem(key, tables, server)))
    .map((key) => {
      const column = columnOf(key.table);
      return { key, column, definition: widerForeignKey(key, column, columnOf(key.parent)) };
    });
  for (const key of lacking) {
    if (!roots.has(key.root)) continue;
    const fixed = dependants.find((it) => it.definition === null && it.constraints.includes(key.constraint ?? 0));
    passes(key, key.oid, fixed ? `${fixed.label} relies on it. Drop that first.` : indexProblem(key, server));
  }
  const indexes = chosen().map((key) => {
    const column = columnOf(key.table);
    return { key, column, definition: widerIndex(key, column) };
  });

  const added = missingKeys(foreignKeys, all.indexes, roots, columnOf);
  const additions = added.map(({ target, columns }) => ({
    label: `a unique key on ${target}`,
    statements: [`ALTER TABLE ${target} ADD UNIQUE (${columns.map(quoteIdentifier).join(', ')})`],
  }));
  const steps = replaceKeys(indexes, foreignKeys, dependants, additions);
  const gist = server.installed ? undefined : indexes.find(({ key }) => key.method === 'gist');
  if (gist) {
    const install = `CREATE EXTENSION btree_gist SCHEMA ${quoteIdentifier(gist.key.relation[0])}`;
    steps.unshift({ label: 'extension btree_gist', statements: [install] });
  }
  const keys = [...indexes, ...foreignKeys].map(({ key }) => key);
  return { steps, keys, problems, addedKeys: added, addsExtension: gist !== undefined };
}

function missingKeys(
  foreignKeys: readonly Replacement<ForeignKey>[],
  indexes: readonly Index[],
  widened: ReadonlySet<number>,
  columnOf: (table: number) => string,
) {
  const signature = (table: number, columns: readonly string[]) => JSON.stringify([table, [...columns].sort()]);
  const present = new Set(
    indexes
      .filter(({ referable }) => referable)
      .map(({ table, root, columns }) => signature(table, widened.has(root) ? [columnOf(table), ...columns] : columns)),
  );
  return foreignKeys.flatMap(({ key: { parent: table, parentTarget: target, parentColumns } }) => {
    const columns = [columnOf(table), ...parentColumns];
    if (present.has(signature(table, columns))) return [];
    present.add(signature(table, columns));
    return [{ table, target, columns }];
  });
}

function indexProblem({ valid, method }: Index, { available }: Server): string | undefined {
  if (!valid) return 'It is invalid, as after a failed CREATE INDEX CONCURRENTLY. Drop or reindex it.';
  if (method === 'gist') return available ? undefined : 'It needs the extension btree_gist, which the server lacks.';
  return method === 'btree' ? undefined : `A ${method} index cannot take the tenant column. Use btree or gist.`;
}

function foreignKeyProblem(key: ForeignKey, tables: ReadonlyMap<number, TenantTable>, { version }: Server) {
  const child = tables.get(key.table);
  if (!child) {
    return `Its table has no tenant column, so it could not tell whose row of ${key.parentTarget} it means. Drop the key, or make its table a tenant's too.`;
  }
  if (tables.get(key.parent)?.shared) return 'With the tenant column in it, it could not point at a shared row.';
  if (key.columns.includes(child.column)) return `It uses ${child.column} to point at something else. Drop it.`;
  if (key.setsOnUpdate) {
    return 'ON UPDATE SET NULL or SET DEFAULT would reset the tenant column too. Give it another action.';
  }
  if (key.setsOnDelete && version < 150_000) {
    return 'ON DELETE SET NULL or SET DEFAULT needs Postgres 15 to spare the tenant column. Upgrade, or give it another action.';
  }
  if (!key.fullAndNullable) return undefined;
  return 'Under MATCH FULL its columns could no longer be NULL. Make them NOT NULL, or make it MATCH SIMPLE.';
}
