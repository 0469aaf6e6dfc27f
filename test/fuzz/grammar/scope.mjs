/**
 * What a piece of SQL can name where it stands. `levels` are FROM lists, the innermost first, and each item in one is
 * `{ name, columns, schema }`, with a schema only if it is a relation without an alias.
 */
export const TOP = { depth: 2, levels: [], ctes: [] };

export const deeper = (scope) => ({ ...scope, depth: scope.depth - 1, isOutermost: false });

export const seeing = (scope, items) => ({ ...scope, levels: [items, ...scope.levels] });

/** Whether the item's name alone reaches it. */
export function isNearest({ levels }, item) {
  const namesakes = levels.map((level) => level.filter(({ name }) => name === item.name)).find(({ length }) => length);
  return namesakes.length === 1 && namesakes[0] === item;
}

/** Whether the column's name alone reaches it. */
export function isOnlyColumn({ levels }, item, column) {
  const holders = levels
    .map((level) => level.flatMap((one) => one.columns.filter(({ name }) => name === column.name).map(() => one)))
    .find(({ length }) => length);
  return holders.length === 1 && holders[0] === item;
}
