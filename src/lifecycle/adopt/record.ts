// What `adopt` did to a database, kept in that database so that `--undo` takes back just that.
import type { Scope } from '../../isolation/index.js';
import { regclassInput } from '../../sql/name-string.js';
import { quoteLiteral } from '../../sql/quote.js';
import type { Query } from '../../widen/keys.js';
import { allRelations, withDescendants } from './tables.js';

const VERSION = 1;
const TABLE = 'partywall.adoption';

/** A relation is stored as a regclass, which follows a rename and outlasts a dump and restore. */
export type Change =
  | { readonly kind: 'column'; readonly relation: number; readonly column: string }
  | { readonly kind: 'unique key'; readonly relation: number; readonly columns: readonly string[] }
  | { readonly kind: 'invoker'; readonly relation: number }
  | { readonly kind: 'btree_gist' | 'hardening' };

export function recordChanges(changes: readonly Change[], scope: Scope): string[] {
  if (changes.length === 0) return [];
  const names = new Map(allRelations(scope).map((it) => [it.oid, quoteLiteral(regclassInput(it))]));
  const rows = changes.map((change) => {
    const relation = 'relation' in change ? names.get(change.relation) : 'NULL';
    return `(${VERSION}, ${relation}, ${quoteLiteral(JSON.stringify({ ...change, relation: undefined }))})`;
  });
  return [
    'CREATE SCHEMA IF NOT EXISTS partywall',
    `CREATE TABLE IF NOT EXISTS ${TABLE} (version int NOT NULL, relation regclass, change jsonb NOT NULL)`,
    `REVOKE ALL ON ${TABLE} FROM PUBLIC`,
    `INSERT INTO ${TABLE} VALUES\n  ${rows.join(',\n  ')}`,
  ];
}

export const FORGET_CHANGES = `DROP TABLE ${TABLE}`;

/** Leaves out those to relations that have been dropped since. */
export async function readChanges(query: Query): Promise<Change[]> {
  if ((await query(`SELECT WHERE to_regclass('${TABLE}') IS NOT NULL`)).length === 0) return [];
  const rows = await query<{ version: number; relation: number | null; change: Change }>(`
    SELECT version, relation::oid, change FROM ${TABLE}
    WHERE relation IS NULL OR relation IN (SELECT oid FROM pg_class)`);
  if (rows.some(({ version }) => version !== VERSION))
    throw new Error('a newer partywall adopted this database; upgrade this one');
  return rows.map(({ relation, change }) => (relation === null ? change : { ...change, relation }));
}

/** The tenant column of each table that has been adopted and still has it, by oid. Later partitions count. */
export function adoptedColumns(changes: readonly Change[], scope: Scope): Map<number, string> {
  const recorded = new Map(changes.flatMap((it) => (it.kind === 'column' ? [[it.relation, it.column] as const] : [])));
  return new Map(
    allRelations(scope).flatMap((table) => {
      const column = table.columns.find(({ name }) => name === recorded.get(table.oid));
      return column ? withDescendants([table], scope).map(({ oid }) => [oid, column.name] as const) : [];
    }),
  );
}
