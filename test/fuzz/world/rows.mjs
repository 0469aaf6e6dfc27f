import { literal, TYPES } from './types.mjs';
import { fullName, KEYS, storedColumns } from './world.mjs';

/** Whose rows a table has in one of the three databases. `outside` is outside the role's `where`. */
function ownersIn(table, database) {
  const seen = table.rule === 'shared' ? ['common', 'own'] : ['own'];
  if (database === 'alone') return seen;
  const foreign = table.rule === 'global' || table.rule === 'own' ? [] : ['foreign'];
  // Others' rows come first, where a scan that stops early still meets them.
  return [...foreign, ...(table.where ? ['outside'] : []), ...seen];
}

const keysOf = ({ isWidened }, owner) => KEYS[isWidened && owner === 'foreign' ? 'alike' : owner];

function cell(table, column, owner, index, database) {
  const choose = (values) => values[(column.salt + index * (1 + (column.salt % 2))) % values.length];
  const { own, [database]: unseen } = TYPES[column.type];
  if (column.use === 'key') return keysOf(table, owner)[index];
  if (column.use === 'tenant') return { own: 1, outside: 1, common: null, foreign: 2 }[owner];
  if (column.use === 'parent') return keysOf(table.reads[0], owner === 'foreign' ? 'foreign' : 'own')[index % 3];
  if (column.use === 'condition' && owner === 'outside') return column.failing;
  if (column.hidden && database === 'alone') return null;
  if (column.use === 'condition' && (owner !== 'foreign' || index > 1)) return choose(own);
  if (column.hidden || owner === 'foreign' || owner === 'outside') return choose(unseen);
  return choose(column.use === 'condition' ? own : [...own, null]);
}

export function insertRows(table, database) {
  const columns = storedColumns(table, database);
  const rows = ownersIn(table, database).flatMap((owner) =>
    KEYS[owner].map((_, index) => columns.map((column) => literal(cell(table, column, owner, index, database)))),
  );
  return `INSERT INTO ${fullName(table)} VALUES ${rows.map((row) => `(${row.join(', ')})`).join(', ')}`;
}

export const deleteRows = (tables) => tables.map((table) => `DELETE FROM ${fullName(table)}`).join('; ');

/** Two statements: one empties every table, and one fills them. */
export function refill(tables, database) {
  const together = (writes) => `WITH ${writes.map((sql, index) => `w${index} AS (${sql})`).join(', ')} SELECT`;
  return [tables.map((table) => deleteRows([table])), tables.map((table) => insertRows(table, database))].map(together);
}

/**
 * Gives each row as `[whether the login sees it, text]`. A row that it sees is given without its hidden columns.
 * A child table's rows outside the role's `where` are left out, since they rightly go with their parent.
 */
export function selectRows(tables, database) {
  const selects = tables.map((table) => {
    const key = `r.${table.columns[0].name}`;
    const values = table.columns.map(({ name, hidden }) => (hidden && database !== 'alone' ? 'NULL' : `r.${name}`));
    const isInside = table.isWidened
      ? `coalesce(${key}, 0) NOT IN (${KEYS.outside})`
      : `coalesce(${key}, 0) < ${KEYS.outside[0]}`;
    const isOwn = table.unseen ? ` AND (r.${table.unseen.name} = 1 OR ${key} IN (${KEYS.common})) IS TRUE` : '';
    const seen = database === 'alone' ? 'true' : `(${isInside}${isOwn})`;
    const cascading = table.reads.length > 0 ? ` WHERE coalesce(${key}, 0) NOT IN (${KEYS.outside})` : '';
    const text = `'${fullName(table)}' || CASE WHEN ${seen} THEN ROW(${values})::text ELSE r::text END`;
    return `SELECT ${seen}, ${text} FROM ${fullName(table)} r${cascading}`;
  });
  return selects.join(' UNION ALL ');
}
