import { narrowerForeignKey, narrowerIndex } from './definitions.js';
import { readDependants } from './dependants.js';
import { type Query, readKeys } from './keys.js';
import { replaceKeys, type Step } from './replace.js';

/**
 * Takes the tenant column out of these tables' keys, as they now are, and out of the foreign keys to and from them. A
 * key of that column alone is left, to go with the column. `others` are the tenant tables that keep theirs.
 */
export async function narrowKeys(
  query: Query,
  columns: ReadonlyMap<number, string>,
  others: readonly number[],
): Promise<Step[]> {
  const all = await readKeys(query, [...columns.keys(), ...others]);
  const indexes = all.indexes.flatMap((key) => {
    const column = columns.get(key.table);
    if (column === undefined || !key.columns.includes(column) || key.columns.length === 1) return [];
    return [{ key, column, definition: narrowerIndex(key, column) }];
  });
  const foreignKeys = all.foreignKeys.flatMap((key) => {
    const place = key.columns.findIndex(
      (name, at) => name === columns.get(key.table) || key.parentColumns[at] === columns.get(key.parent),
    );
    const column = key.columns[place];
    if (column === undefined || key.columns.length === 1) return [];
    return [{ key, column, definition: narrowerForeignKey(key, place) }];
  });
  const dependants = await readDependants(
    query,
    indexes.map(({ key }) => key),
  );
  return replaceKeys(indexes, foreignKeys, dependants);
}
