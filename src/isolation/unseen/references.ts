import type { ColumnRef } from '@pgsql/types';
import type { Column } from '../../catalog/catalog.js';
import { required, unwrap } from '../../sql/ast.js';
import { nameSpan } from '../../sql/extents.js';
import { quoteIdentifier, quoteQualified } from '../../sql/quote.js';
import type { Sql } from '../../sql/splicer.js';
import { type Span, spanOf } from '../../sql/tokens.js';
import { findRoutines } from '../functions/routines.js';
import { subqueryName } from '../query/aliases.js';
import { type FromItem, type Place, positionOf } from '../query/place.js';
import { meaningsOf, outwards, pathOf, SYSTEM_COLUMNS } from '../query/resolve.js';
import { refuse } from '../refused.js';
import { nullFor } from '../roles/hidden-columns.js';
import { nodeAt, type Site, Surroundings } from '../system/surroundings.js';
import { allColumns, canSpellOut, pastStandIn, refuseDoubt } from '../views/references.js';
import { needsRowType, takesRowType } from './row-types.js';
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
  if (column !== undefined) {
    const isCall = path.length > 1 && !item.columns().names.includes(column) && !SYSTEM_COLUMNS.has(column);
    return isCall && concealInCall(reference, column, item, place);
  }
  if (name === undefined && (path.length === 1 || isListed(reference, place))) return spellOut(reference, items, place);
  if (items.length === 1 && item.unseen) return concealInRow(reference, item, place);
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

/** In a select list, a row or VALUES, `t.*` is its columns. Anywhere else it is one value. */
function isListed(reference: ColumnRef, place: Place): boolean {
  return place.target?.val && unwrap(place.target.val, 'ColumnRef') === reference
    ? true
    : isInList(siteOf(reference, place));
}

const isInList = ({ parent, field }: Site): boolean =>
  parent?.kind === 'RowExpr' ||
  parent?.field === 'valuesLists' ||
  field === 'values' ||
  (parent?.kind === 'ResTarget' && (parent.parent?.kind === 'SelectStmt' || parent.field === 'exprs'));

const siteOf = ({ location }: ColumnRef, { text }: Place): Site =>
  Surroundings.of(text.source).at('ColumnRef', location);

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
  replaceStar(
    spanOfName(reference, place),
    items.map((item) => allColumns(item, place)),
    place,
  );
  return true;
}

/** Postgres ignores a star's label, which would otherwise go to the last column. */
function replaceStar({ first, last }: Span, lists: readonly Sql[], { text, target }: Place): void {
  const { tokens } = text;
  let span = spanOf(first, last);
  if (target?.name !== undefined && tokens.at(target.location) === first) {
    span = spanOf(first, last + (tokens.is(last + 1, 'as') ? 2 : 1));
  }
  text.replace(
    span,
    lists.map((list, index) => (index ? [', ', list] : list)),
  );
}

/** `t.f`, where `f` is no column, is the call `f(t)`. */
function concealInCall(reference: ColumnRef, name: string, item: FromItem, place: Place): boolean {
  const { draft, text } = place;
  const routines = findRoutines({ schema: undefined, name, position: undefined }, 1, draft.scope);
  if (routines.length === 0) return false;
  if (!item.unseen) {
    leaveToPostgres([item]);
    return false;
  }
  const isTyped = takesRowType(routines, 0, item.unseen.relation);
  const row = rowOf(item, isTyped, false, place);
  draft.afterWalk(() => text.replace(spanOfName(reference, place), `(${row()}).${quoteIdentifier(name)}`));
  return true;
}

function concealInRow(reference: ColumnRef, item: FromItem, place: Place): boolean {
  const { draft, text } = place;
  const { column, relation, isInView } = required(item.unseen);
  const site = siteOf(reference, place);
  const span = spanOfName(reference, place);
  const [step] = (site.field === 'arg' && nodeAt(site.parent, 'A_Indirection')?.indirection) || [];
  const field = unwrap(step, 'String')?.sval;
  if (field === column.name && !isInView) {
    refuse('syntax', '42703', `column ${item.name}.${field} does not exist`, {
      position: positionOf(reference, place),
    });
  }
  if (step && 'A_Star' in step && canSpellOut(item, place)) {
    let { first, last } = span;
    while (text.tokens.is(last + 1, ')')) [first, last] = [first - 1, last + 1];
    replaceStar(spanOf(first, last + 2), [allColumns(item, place)], place);
    return true;
  }
  if (step && 'A_Star' in step) leaveToPostgres([item]);
  if (field !== undefined && item.columns().names.includes(field)) return false;
  const row = rowOf(item, needsRowType(site, relation, draft.scope), pathOf(reference).length === 1, place);
  draft.afterWalk(() => text.replace(span, row()));
  return true;
}

/**
 * The item's row as one value, to be asked for after the walk. What `isTyped` gets the table's type, and so the column
 * too. Any other is a record of the other columns.
 */
function rowOf(item: FromItem, isTyped: boolean, isBare: boolean, { draft }: Place): () => string {
  const unseen = required(item.unseen);
  const { relation, column } = unseen;
  unseen.isUsedWhole ||= !isTyped;
  draft.reach.makesRecords = true;
  return () => {
    const name = quoteIdentifier(required(item.name));
    const source = item.source?.isSubquery?.() ? item.source : undefined;
    const qualifier = source ? subqueryName(source, draft) : (item.table?.qualifier ?? name);
    // A table's row keeps its own names under an alias's column list, and a subquery's does not.
    const isRight = isTyped ? !source : source && !unseen.isInView && !source.table.alias?.colnames;
    if (isRight) return isBare ? name : `${qualifier}.*`;
    const { names } = item.columns();
    const value = (stored: Column) =>
      `${qualifier}.${quoteIdentifier(required(names[unseen.columns.indexOf(stored)]))}`;
    const all = relation.columns.map((each) => (each === column ? nullFor(relation, each.name) : value(each)));
    const seen = relation.columns.flatMap((each) =>
      each === column ? [] : `${value(each)} AS ${quoteIdentifier(each.name)}`,
    );
    const row = isTyped
      ? `ROW(${all.join(', ')})::${quoteQualified(relation)} AS ${name}`
      : `_pw_seen AS ${name} FROM (SELECT ${seen.join(', ')}) _pw_seen`;
    // An outer join may have no row here. A CASE has the name of its ELSE.
    return `CASE WHEN ${qualifier}.* IS NOT DISTINCT FROM NULL THEN NULL ELSE (SELECT ${row}) END`;
  };
}
