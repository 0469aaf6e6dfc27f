import type { Relation } from '../catalog/catalog.js';

/** The table with one row for each tenant, and its column that holds the id. */
export interface TenantsTable {
  readonly relation: Relation;
  readonly column: string;
  readonly foundBy: 'foreign keys' | 'name';
}

/** `accountId` and `account_id` both give `account` and `id`. */
export const wordsOf = (name: string): string[] =>
  name
    .replace(/(\p{Ll})(\p{Lu})/gu, '$1_$2')
    .toLowerCase()
    .split(/[^\p{L}\p{N}]+/u)
    .filter(Boolean);

/** What a column such as `account_id` is the key of. */
export const stemOf = (column: string): string =>
  wordsOf(column)
    .join('')
    .replace(/(?<=.)(uuid|id|key|slug|code)$/, '');

/** The same for `org_id`, `OrgID` and `organisationId`. */
export const spellingOf = (column: string): string =>
  wordsOf(column)
    .join('')
    .replace(/^organi[sz]ation/, 'org');

/** The column's type, with integers of any size as one, and text of any length. */
export const kindOf = ({ columns }: Relation, name: string | undefined): string | undefined =>
  columns
    .find((column) => column.name === name)
    ?.baseType.name.replace(/\d$|^varchar$/, (end) => (end === 'varchar' ? 'text' : ''));

/** Whether a column's name says that it points at this table. */
export function isNamedFor(column: string, { name }: Relation): boolean {
  const stem = stemOf(column);
  return [stem, `${stem}s`, `${stem}es`, stem.replace(/y$/, 'ies')].includes(wordsOf(name).join(''));
}

export function findTenantsTable(tables: readonly Relation[], tenantColumn: string): TenantsTable | undefined {
  const keys = tables
    .flatMap(({ foreignKeys }) => foreignKeys)
    .filter(({ columns }) => columns.length === 1 && spellingOf(columns.join()) === spellingOf(tenantColumn));
  const [best] = tables
    .map((relation) => ({
      relation,
      keys: keys.filter(({ target }) => target.schema === relation.schema && target.name === relation.name),
    }))
    .sort((a, b) => b.keys.length - a.keys.length);
  const referenced = best?.keys[0]?.targetColumns[0];
  if (best && referenced !== undefined) return { relation: best.relation, column: referenced, foundBy: 'foreign keys' };

  // Without a key to go by, the primary key is the id only if it is of the tenant column's kind.
  const kinds = new Set(tables.flatMap((table) => kindOf(table, tenantColumn) ?? []));
  const named = tables.find(
    (table) =>
      isNamedFor(tenantColumn, table) &&
      table.primaryKey.length === 1 &&
      kinds.has(kindOf(table, table.primaryKey[0]) ?? ''),
  );
  const column = named?.primaryKey[0];
  return named && column !== undefined ? { relation: named, column, foundBy: 'name' } : undefined;
}
