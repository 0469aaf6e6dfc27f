import type { ColumnRef } from '@pgsql/types';
import { required } from '../../sql/ast.js';
import { nameSpan } from '../../sql/extents.js';
import { quoteIdentifier, quoteQualified } from '../../sql/quote.js';
import { commaSeparated } from '../../sql/splicer.js';
import { type Span, spanOf } from '../../sql/tokens.js';
import { findRoutines } from '../functions/routines.js';
import { subqueryName } from '../query/aliases.js';
import { type FromItem, type Place, positionOf } from '../query/place.js';
import { meaningsOf, outwards, pathOf, SYSTEM_COLUMNS } from '../query/resolve.js';
import { refuse } from '../refused.js';
import { nullFor } from '../roles/hidden-columns.js';
import { allColumns, canSpellOut, isInList, isTarget, pastStandIn, refuseDoubt } from '../views/references.js';
import { seenRecord } from './conversions.js';
import { need, noteRowValue, type RowValue, takesRow } from './row-values.js';
import { leaveToPostgres, noteNamed, unseenIn } from './unseen.js';

/** Keeps the tenant column out of what a reference means. Tells whether that settles the reference's text. */
export function concealIn(reference: ColumnRef, place: Place): boolean {
  const path = pathOf(reference);
  const name = path.at(-1);
  const meanings = meaningsOf(path, place);
  const items = meanings.map(({ item }) => item);
  if (name !== undefined && !place.views) {
    if (SYSTEM_COLUMNS.has(name)) for (const unseen of items.flatMap(unseenIn)) unseen.needsTable = true;
    if (passOverColumn(reference, name, items, place)) return true;
  }

  const meant = meanings.at(-1);
  if (!meant || items.every((item) => unseenIn(item).length === 0)) return false;
  const { item, column } = meant;
  const isField = column !== undefined && (item.columns().names.includes(column) || SYSTEM_COLUMNS.has(column));
  if (isField) return false;
  // Only its schema tells the table from a namesake, so it needs a subquery with a name of its own.
  const isShadowed = path.length > 2 && meaningsOf([item.name, undefined], place).some((other) => other.item !== item);
  if (isShadowed && item.unseen?.canEnclose) {
    leaveToPostgres(items);
    return false;
  }
  if (column !== undefined) return path.length > 1 && concealInCall(reference, column, item, place);
  if (name === undefined && (isTarget(reference, place) || isInList(reference, place)))
    return spellOut(reference, items, place);
  if (items.length === 1 && item.unseen) {
    replaceRow(reference, item, place, (row) => place.text.replace(spanOfName(reference, place), row));
    return true;
  }
  if (item.unseen?.canEnclose === false) refuseDoubt(path, positionOf(reference, place));
  leaveToPostgres(items);
  return false;
}

const spanOfName = (reference: ColumnRef, { text }: Place): Span =>
  nameSpan(text.tokens, reference.location, required(reference.fields).length);

/** No subquery can go around the target of a write, so there the proxy itself has to find another column, or none. */
function passOverColumn(reference: ColumnRef, name: string, meant: readonly FromItem[], place: Place): boolean {
  const path = pathOf(reference);
  const items = path.length > 1 ? meant : [...outwards(place)].flatMap(({ level }) => level.roots);
  noteNamed(name, items);
  const target = items.find(({ unseen }) => unseen?.column.name === name && !unseen.canEnclose);
  if (!target) return false;
  const position = positionOf(reference, place);
  if (path.length > 1) refuse('syntax', '42703', `column ${target.name}.${name} does not exist`, { position });
  const other = pastStandIn(name, meaningsOf(path, place), position, place);
  if (other) place.text.replace(spanOfName(reference, place), other);
  return other !== undefined;
}

function spellOut(reference: ColumnRef, items: readonly FromItem[], place: Place): boolean {
  // `TABLE t` has no star in its text.
  const isWritten = (reference.location ?? 0) >= 0;
  const isCertain = items.length === 1 || pathOf(reference).length === 1;
  const canEnclose = items.flatMap(unseenIn).every((unseen) => unseen.canEnclose);
  if (canEnclose && !(isWritten && isCertain && items.every((item) => canSpellOut(item, place)))) {
    leaveToPostgres(items);
    return false;
  }
  if (!isCertain) refuseDoubt(pathOf(reference), positionOf(reference, place));
  const { text, target } = place;
  const { first, last } = spanOfName(reference, place);
  // Postgres ignores a star's label, which would otherwise go to the last column.
  const label = target?.name === undefined || !isTarget(reference, place) ? 0 : text.tokens.is(last + 1, 'as') ? 2 : 1;
  const spell = () =>
    text.replace(spanOf(first, last + label), commaSeparated(items.map((item) => allColumns(item, place))));
  // A later reference can still give a table that is read another name.
  if (canEnclose) place.draft.afterWalk(spell);
  else spell();
  return true;
}

/** `t.f`, where `f` is no column, is the call `f(t)`. */
function concealInCall(reference: ColumnRef, name: string, item: FromItem, place: Place): boolean {
  const routines = findRoutines({ schema: undefined, name, position: undefined }, 1, place.draft.scope);
  if (routines.length === 0) return false;
  if (!item.unseen) {
    leaveToPostgres([item]);
    return false;
  }
  const value = replaceRow({}, item, place, (row) =>
    place.text.replace(spanOfName(reference, place), `(${row}).${quoteIdentifier(name)}`),
  );
  if (takesRow(routines, 0, value, place)) need(value, 'type');
  return true;
}

/** After the walk, `replace` gets the SQL for the item's row as one value, in the form that its use needs. */
function replaceRow(reference: ColumnRef, item: FromItem, { draft }: Place, replace: (row: string) => void): RowValue {
  const unseen = required(item.unseen);
  const { relation, column, columns, isInView } = unseen;
  unseen.requireCatalogued();
  const { names } = item.columns();
  const value = noteRowValue(reference, { relation, unseen: column, isArray: false, names });
  unseen.rows.push(value);
  draft.reach.makesRecords = true;
  draft.afterWalk(() => {
    const name = required(item.name);
    const source = item.source?.isSubquery?.() ? item.source : undefined;
    const qualifier = source ? subqueryName(source, draft) : (item.table?.qualifier ?? quoteIdentifier(name));
    // A table's row keeps its own names under an alias's column list, and a subquery's does not.
    const isRecord = source && !isInView && !source.table.alias?.colnames;
    if (value.need === 'fields' || (value.need === 'type' ? !source : isRecord)) {
      replace(reference.fields?.length === 1 ? quoteIdentifier(name) : `${qualifier}.*`);
      return;
    }
    const columnOf = (stored: string) => {
      const written = names[columns.findIndex((each) => each.name === stored)];
      return written === undefined ? nullFor(relation, stored) : `${qualifier}.${quoteIdentifier(written)}`;
    };
    const all = relation.columns.map((each) => columnOf(each.name)).join(', ');
    const row =
      value.need === 'type' ? `ROW(${all})::${quoteQualified(relation)}` : `(${seenRecord(value, name, columnOf)})`;
    // An outer join may have no row here. A CASE has the name of its ELSE.
    replace(`CASE WHEN ${qualifier}.* IS NOT DISTINCT FROM NULL THEN NULL ELSE ${row} END`);
  });
  return value;
}
