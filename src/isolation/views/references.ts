import type { ColumnRef, ResTarget } from '@pgsql/types';
import { isStar, required, unwrap } from '../../sql/ast.js';
import { nameSpan } from '../../sql/extents.js';
import { quoteIdentifier } from '../../sql/quote.js';
import { commaSeparated, type Sql, sql } from '../../sql/splicer.js';
import { spanOf } from '../../sql/tokens.js';
import { implicitName } from '../query/output-columns.js';
import { type FromItem, type Level, type Place, positionOf, type StandIn } from '../query/place.js';
import { refuse, unsupported } from '../refused.js';

// When a write goes to the table beneath a view, or its table has hidden columns, the names in it must go on meaning what they did.

/** Rewrites a reference that the change of target affects, and tells whether it did. */
export function redirectReference(reference: ColumnRef, place: Place): boolean {
  const path = pathOf(reference);
  const [column, table] = path.toReversed();
  const position = positionOf(reference, place);
  const replacement =
    table === undefined ? unqualified(column, position, place) : qualified(table, column, position, place);
  if (replacement === undefined) return false;
  place.text.replace(nameSpan(place.text.tokens, reference.location, path.length), replacement);
  return true;
}

/** Spells out a `*` of RETURNING that covers a view's row, and tells whether it did. */
export function redirectStar({ val }: ResTarget, place: Place): boolean {
  const reference = isStar(val) ? unwrap(val, 'ColumnRef') : undefined;
  if (!reference) return false;
  const path = pathOf(reference);
  const table = path.at(-2);
  const items = table === undefined ? required(place.level).roots : [findItem(table, place)];
  if (!items.some((item) => item?.standIn)) return false;
  const lists = items.map((item) => allColumns(required(item), place));
  place.text.replace(nameSpan(place.text.tokens, reference.location, path.length), commaSeparated(lists));
  return true;
}

/** Each column of a `*` of RETURNING, with its name. After the first, those of one item may come as one piece. */
export function starColumns(reference: ColumnRef, place: Place): Sql[] | undefined {
  const table = pathOf(reference).at(-2);
  const [first, ...others] = table === undefined ? required(place.level).roots : [findItem(table, place)];
  if (!first || !isFullyKnown(first)) return undefined;
  const columns = first.columns().names.map((name = '') => {
    const value = first.standIn ? first.standIn.column(name, place) : columnOf(first, name);
    return value && sql`${value} AS ${quoteIdentifier(name)}`;
  });
  if (!columns.every((column) => column !== undefined)) return undefined;
  return [...columns, ...others.map((item) => allColumns(required(item), place))];
}

/** Gives an item of RETURNING the name that it would have had. */
export function keepName({ name, val, location }: ResTarget, { text }: Place): void {
  const implicit = name === undefined ? implicitName(val) : undefined;
  if (implicit === undefined) return;
  const first = text.tokens.at(location);
  text.append(spanOf(first, text.tokens.seek(first, ',') - 1), ` AS ${quoteIdentifier(implicit)}`);
}

const pathOf = ({ fields = [] }: ColumnRef) => fields.map((field) => unwrap(field, 'String')?.sval);

function findItem(name: string, place: Place): FromItem | undefined {
  for (let level = place.level; level; level = level.outer) {
    const item = level.byName.get(name)?.[0];
    if (item) return item;
  }
  return undefined;
}

function qualified(table: string, column: string | undefined, position: number | undefined, place: Place) {
  const standIn = findItem(table, place)?.standIn;
  if (!standIn) return undefined;
  if (column === undefined) return wholeRow(standIn, place);
  return (
    standIn.column(column, place) ?? refuse('syntax', '42703', `column ${table}.${column} does not exist`, { position })
  );
}

function unqualified(name: string | undefined, position: number | undefined, place: Place): Sql | undefined {
  if (name === undefined) return undefined;
  let [isCertain, isBeneath] = [true, false];
  for (let level: Level | undefined = place.level; level; level = level.outer) {
    const [owner, rival] = level.roots.filter((item) => item.columns().names.includes(name));
    isBeneath ||= level.roots.some((item) => item.standIn?.beneath.includes(name));
    if (rival && (owner?.standIn || rival.standIn)) {
      refuse('syntax', '42702', `column reference "${name}" is ambiguous`, { position });
    }
    if (owner?.standIn) {
      if (isCertain) return owner.standIn.column(name, place);
      unsupported(`the proxy cannot tell whether "${name}" is the view's column`, { hint: 'Qualify it.', position });
    }
    if (owner) return isBeneath && !rival ? columnOf(owner, name) : undefined;
    isCertain &&= level.roots.every((item) => isFullyKnown(item));
  }
  const standIn = findItem(name, place)?.standIn;
  if (standIn) return wholeRow(standIn, place);
  if (isBeneath && isCertain) refuse('syntax', '42703', `column "${name}" does not exist`, { position });
  return undefined;
}

function isFullyKnown(item: FromItem): boolean {
  const { complete, names } = item.columns();
  return complete && !names.includes(undefined);
}

/** Qualified, so that a column of the table which the view leaves out cannot be taken for it. */
function columnOf(item: FromItem, name: string): Sql | undefined {
  if (item.name !== undefined) return `${quoteIdentifier(item.name)}.${quoteIdentifier(name)}`;
  const [side, other] = item.sides?.filter((candidate) => candidate.columns().names.includes(name)) ?? [];
  return side && !other ? columnOf(side, name) : undefined;
}

const selectList = ({ names, column }: StandIn, place: Place): Sql =>
  commaSeparated(names.map((name) => sql`${required(column(name, place))} AS ${quoteIdentifier(name)}`));

function wholeRow(standIn: StandIn, place: Place): Sql {
  place.draft.reach.makesRecords = true;
  if (standIn.rowType) {
    const values = standIn.names.map((name) => required(standIn.column(name, place)));
    return sql`(ROW(${commaSeparated(values)})::${standIn.rowType})`;
  }
  return sql`(SELECT _pw_view FROM (SELECT ${selectList(standIn, place)}) _pw_view)`;
}

function allColumns(item: FromItem, place: Place): Sql {
  if (item.standIn) return selectList(item.standIn, place);
  if (item.name !== undefined) return `${quoteIdentifier(item.name)}.*`;
  const width = (of: FromItem) => of.columns().names.length;
  if (!item.sides || item.sides.reduce((sum, side) => sum + width(side), 0) !== width(item)) {
    unsupported('the proxy cannot spell out RETURNING * for this write', { hint: 'List the columns.' });
  }
  return commaSeparated(item.sides.map((side) => allColumns(side, place)));
}
