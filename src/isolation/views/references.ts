import type { ColumnRef, ResTarget } from '@pgsql/types';
import { isStar, required, unwrap } from '../../sql/ast.js';
import { nameSpan } from '../../sql/extents.js';
import { quoteIdentifier } from '../../sql/quote.js';
import { commaSeparated, type Sql, sql } from '../../sql/splicer.js';
import { spanOf } from '../../sql/tokens.js';
import { checkFieldCall } from '../functions/field-calls.js';
import { isRenamed, subqueryName } from '../query/aliases.js';
import { implicitName } from '../query/output-columns.js';
import { type FromItem, type Place, positionOf, type StandIn } from '../query/place.js';
import { isFullyKnown, type Meaning, meaningsOf, outwards, type Path, pathOf } from '../query/resolve.js';
import { refuse, unsupported } from '../refused.js';
import { nodeAt, Surroundings } from '../system/surroundings.js';
import { leaveToPostgres, unseenIn } from '../unseen/unseen.js';

// When a write goes to the table beneath a view, or its table has hidden columns, the names in it must go on meaning what they did.

/** Rewrites a reference that the change of target affects, and tells whether it did. */
export function redirectReference(reference: ColumnRef, place: Place): boolean {
  const path = pathOf(reference);
  const replacement = replacementFor(reference, place);
  if (replacement === undefined) return false;
  place.text.replace(nameSpan(place.text.tokens, reference.location, path.length), replacement);
  return true;
}

/** Spells out a `*` of RETURNING that covers a view's row, and tells whether it did. */
export function redirectStar({ val }: ResTarget, place: Place): boolean {
  const reference = isStar(val) ? unwrap(val, 'ColumnRef') : undefined;
  if (!reference) return false;
  const path = pathOf(reference);
  const items = meaningsOf(path, place).map(({ item }) => item);
  if (!items.some((item) => item.standIn)) return false;
  if (path.length > 1 && items.length > 1) refuseDoubt(path, positionOf(reference, place));
  const lists = items.map((item) => allColumns(item, place));
  place.text.replace(nameSpan(place.text.tokens, reference.location, path.length), commaSeparated(lists));
  return true;
}

/** Each column of a `*` of RETURNING, with its name, and the first wrapped. After it, those of one item may come as one piece. */
export function starColumns(
  reference: ColumnRef,
  [before, after]: readonly [Sql, Sql],
  place: Place,
): Sql[] | undefined {
  const path = pathOf(reference);
  const [first, ...others] = meaningsOf(path, place).map(({ item }) => item);
  if (!first || !isFullyKnown(first) || (path.length > 1 && others.length > 0)) return undefined;
  const columns = first.columns().names.map((name = '', index) => {
    const value = first.standIn ? first.standIn.column(name, place) : columnOf(first, name);
    return value && sql`${index === 0 ? [before, value, after] : value} AS ${quoteIdentifier(name)}`;
  });
  if (!columns.every((column) => column !== undefined)) return undefined;
  return [...columns, ...others.map((item) => allColumns(item, place))];
}

/** Gives an item of RETURNING the name that it would have had. */
export function keepName({ name, val, location }: ResTarget, { text }: Place): void {
  const implicit = name === undefined ? implicitName(val) : undefined;
  if (implicit === undefined) return;
  const first = text.tokens.at(location);
  text.append(spanOf(first, text.tokens.seek(first, ',') - 1), ` AS ${quoteIdentifier(implicit)}`);
}

function replacementFor(reference: ColumnRef, place: Place): Sql | undefined {
  const [path, position] = [pathOf(reference), positionOf(reference, place)];
  // A bare star is spelt out with its list.
  if (path.length === 1 && path[0] === undefined) return undefined;
  const meanings = meaningsOf(path, place);
  const { item, column } = meanings.find((meaning) => meaning.item.standIn) ?? {};
  if (!item?.standIn) return path.length === 1 ? pastStandIn(required(path[0]), meanings, position, place) : undefined;

  if (meanings.some(({ isDoubtful }) => isDoubtful)) refuseDoubt(path, position);
  if (meanings.length > 1 && path.length === 1 && column !== undefined) {
    refuse('syntax', '42702', `column reference "${column}" is ambiguous`, { position });
  }
  if (meanings.length > 1) refuse('syntax', '42P09', `table reference "${item.name}" is ambiguous`, { position });
  if (column === undefined) return rowIn(reference, item.standIn, place);
  const value = item.standIn.column(column, place);
  // A column that needs no mask stays as it is written, since a nearer item may have taken its table's name.
  if (item.table && value === `${item.table.qualifier}.${quoteIdentifier(column)}` && path.length === 1)
    return undefined;
  if (value !== undefined) return value;
  if (!checkFieldCall(column, () => false, position, place)) {
    refuse('syntax', '42703', `column ${item.name}.${column} does not exist`, { position });
  }
  return sql`(${wholeRow(item.standIn, place)}).${quoteIdentifier(column)}`;
}

/** In a row and in VALUES, as in a select list, `t.*` is its columns. Anywhere else it is one value. */
export function isInList({ location }: ColumnRef, { text }: Place): boolean {
  const { parent, field } = Surroundings.of(text.source).at('ColumnRef', location);
  return parent?.kind === 'RowExpr' || parent?.field === 'valuesLists' || field === 'values';
}

export const isTarget = (reference: ColumnRef, { target }: Place): boolean =>
  unwrap(target?.val, 'ColumnRef') === reference;

function rowIn(reference: ColumnRef, standIn: StandIn, place: Place): Sql {
  const { text } = place;
  const { parent, field } = Surroundings.of(text.source).at('ColumnRef', reference.location);
  const step = field === 'arg' ? nodeAt(parent, 'A_Indirection')?.indirection?.[0] : undefined;
  const name = unwrap(step, 'String')?.sval;
  const selected = name === undefined ? undefined : standIn.column(name, place);
  if (selected !== undefined) {
    // Postgres knows no fields of a record from a subquery, and would take `(row).name` for a call.
    let dot = nameSpan(text.tokens, reference.location, pathOf(reference).length).last + 1;
    while (text.tokens.is(dot, ')')) dot += 1;
    text.replace(spanOf(dot, dot + 1), '');
    return selected;
  }
  if (pathOf(reference).length === 1) return wholeRow(standIn, place);
  if (isTarget(reference, place)) return selectList(standIn, place);
  return isInList(reference, place) ? commaSeparated(valuesOf(standIn, place)) : wholeRow(standIn, place);
}

export function refuseDoubt(path: Path, position: number | undefined): never {
  const name = path.map((part) => part ?? '*').join('.');
  unsupported(`the proxy cannot tell whether "${name}" belongs to the target of this write`, {
    hint: 'Give each item of FROM an alias, and qualify the name.',
    position,
  });
}

/** A bare name must not come to mean a column that only the table beneath a view has, or a target's unseen one. */
export function pastStandIn(
  name: string,
  meanings: readonly Meaning[],
  position: number | undefined,
  place: Place,
): Sql | undefined {
  const [owner, rival] = meanings.filter(({ isDoubtful, column }) => !isDoubtful && column !== undefined);
  for (const at of outwards(place)) {
    if (
      at.level.roots.some(
        ({ standIn, unseen }) =>
          standIn?.beneath.includes(name) || (unseen?.column.name === name && !unseen.canEnclose),
      )
    ) {
      const holder = owner && holderOf(owner.item, name);
      if (holder && meaningsOf([holder.name, name], place)[0]?.item !== holder) refuseDoubt([name], position);
      if (owner) return rival ? undefined : columnOf(owner.item, name);
      if (meanings.some(({ isDoubtful }) => isDoubtful)) return undefined;
      if (meanings.length === 0) refuse('syntax', '42703', `column "${name}" does not exist`, { position });
      refuseDoubt([name], position);
    }
    if (at === owner?.at) break;
  }
  return undefined;
}

/** Qualified, so that a column of the table which the view leaves out cannot be taken for it. */
function columnOf(item: FromItem, name: string): Sql | undefined {
  const qualifier = holderOf(item, name)?.name;
  return qualifier === undefined ? undefined : `${quoteIdentifier(qualifier)}.${quoteIdentifier(name)}`;
}

/** The named item that supplies a column, which may be inside a join. */
function holderOf(item: FromItem, name: string): FromItem | undefined {
  if (item.name !== undefined) return item;
  const [side, other] = item.sides?.filter((candidate) => candidate.columns().names.includes(name)) ?? [];
  return side && !other ? holderOf(side, name) : undefined;
}

const valuesOf = ({ names, column }: StandIn, place: Place): Sql[] =>
  names.map((name) => required(column(name, place)));

const selectList = ({ names, column }: StandIn, place: Place): Sql =>
  commaSeparated(names.map((name) => sql`${required(column(name, place))} AS ${quoteIdentifier(name)}`));

function wholeRow(standIn: StandIn, place: Place): Sql {
  place.draft.reach.makesRecords = true;
  const row = standIn.rowType
    ? sql`(ROW(${commaSeparated(valuesOf(standIn, place))})::${standIn.rowType})`
    : sql`(SELECT _pw_view FROM (SELECT ${selectList(standIn, place)}) _pw_view)`;
  return onlyWhere(standIn.exists, row);
}

export const onlyWhere = (condition: string | undefined, value: Sql): Sql =>
  condition === undefined ? value : sql`(CASE WHEN ${condition} THEN ${value} END)`;

/** Whether each of the item's columns can be reached by a name from here. */
export function canSpellOut(item: FromItem, place: Place): boolean {
  if (item.standIn) return true;
  if (item.name === undefined) return !item.merged && item.sides?.every((side) => canSpellOut(side, place)) === true;
  const [meaning, rival] = meaningsOf([item.name, undefined], place);
  if (meaning?.item !== item || rival) return false;
  const { names } = item.columns();
  return unseenIn(item).length === 0 || (!item.sides && names.length > 0 && new Set(names).size === names.length);
}

export function allColumns(item: FromItem, place: Place): Sql {
  if (item.standIn) return selectList(item.standIn, place);
  if (item.sides && item.name === undefined && !item.merged) {
    return commaSeparated(item.sides.map((side) => allColumns(side, place)));
  }
  if (item.name === undefined || item.unseen) {
    return commaSeparated(
      namedValues(item, place).map(([name, value]) => (item.sides ? `${value} AS ${quoteIdentifier(name)}` : value)),
    );
  }
  leaveToPostgres([item]);
  return `${qualifierOf(item, place)}.*`;
}

function qualifierOf(item: FromItem, { draft }: Place): string {
  if (item.unseen?.canEnclose === false && item.table) return item.table.qualifier;
  return item.source && isRenamed(item, draft)
    ? subqueryName(item.source, draft)
    : quoteIdentifier(required(item.name));
}

/** Each of the item's columns, with the SQL that reaches it whatever else is in scope. */
function namedValues(item: FromItem, place: Place): [name: string, value: string][] {
  const { sides, merged, unseen } = item;
  unseen?.requireCatalogued();
  if (!isFullyKnown(item) || (item.name === undefined && !sides)) {
    unsupported('the proxy cannot spell out RETURNING * for this write', { hint: 'List the columns.' });
  }
  const names = item.columns().names.map((name) => required(name));
  if (item.name !== undefined) {
    const qualifier = qualifierOf(item, place);
    return names.map((name) => [name, `${qualifier}.${quoteIdentifier(name)}`]);
  }
  const bySide = new Map(sides?.map((side) => [side, namedValues(side, place)]));
  const supplied = merged?.sides.flatMap((side) => required(bySide.get(side))) ?? [];
  const first = names
    .filter((name) => merged?.has(name))
    .map((name): [string, string] => {
      const values = supplied.flatMap(([each, value]) => (each === name ? value : []));
      return [name, `COALESCE(${values.join(', ')})`];
    });
  return [...first, ...[...bySide.values()].flat().filter(([name]) => !merged?.has(name))];
}
