import type { ResTarget, ReturningClause } from '@pgsql/types';
import { isStar, required, unwrap, unwrapAll } from '../../sql/ast.js';
import { nameSpan, tableSpan } from '../../sql/extents.js';
import { commaSeparated, sql } from '../../sql/splicer.js';
import { spanOf } from '../../sql/tokens.js';
import { exactly, type LazyColumns, listColumns } from '../query/output-columns.js';
import type { Place } from '../query/place.js';
import { type InQuery, pathOf } from '../query/resolve.js';
import { visitTarget } from '../query/select.js';
import { unsupported } from '../refused.js';
import { isCitusTable } from '../scope.js';
import { keepName, redirectStar, starColumns } from '../views/references.js';
import { type RowCheck, rowCheck, unseenItem } from './new-rows.js';
import { onlyInserts, rowNamed, targetRow, type WriteTarget } from './target.js';

/**
 * With `checksRows`, the new rows are checked here, inside one item: a sub-SELECT has the name and the type of its
 * one column, so the client sees no change.
 */
export function visitReturning(
  clause: ReturningClause | undefined,
  target: WriteTarget,
  checksRows: boolean,
): LazyColumns {
  const { item: row } = target;
  const place = withOldAndNew(clause, target);
  const { text, draft } = place;
  const check = checksRows ? rowCheck(target.relation, target, targetRow(target), place) : undefined;
  // A write inside WITH hands its rows to another query.
  const isOutermost = draft.depth === 0;
  if (!clause) {
    const last = text.tokens.seek(tableSpan(text.tokens, target.table).first) - 1;
    const item = unseenItem(check, onlyInserts(target.actions) && target.relation, draft.scope);
    if (item) text.append(spanOf(0, last), sql` RETURNING ${item}`);
    draft.hidesRows ||= isOutermost && item !== undefined;
    return () => exactly([]);
  }

  const items = unwrapAll(clause.exprs, 'ResTarget');
  for (const { val } of items.filter((item) => isStar(item.val))) {
    const reference = unwrap(val, 'ColumnRef');
    if (reference) place.onReference?.(pathOf(reference), place);
    draft.hasStar = true;
  }
  const plain = items.find(({ val }) => !isStar(val));
  // The check may hide the item's name, which must then come after it.
  const isRenamed = check !== undefined && isCitusTable(target.relation, draft.scope);
  if (check && !plain) spellOutChecked(required(items[0]), check, place);
  const rest = check && !plain ? items.slice(1) : items;
  const unvisited = row.standIn ? rest.filter((item) => !redirectStar(item, place)) : rest;
  for (const item of unvisited) visitTarget(item, place, isOutermost);
  if (row.standIn) for (const item of unvisited) if (!isRenamed || item !== plain) keepName(item, place);
  if (check && plain) {
    const first = text.tokens.at(plain.location);
    const last = text.tokens.seek(first, ',') - 1;
    const aliasLength = !isRenamed || plain.name === undefined ? 0 : text.tokens.is(last - 1, 'as') ? 2 : 1;
    draft.afterWalk(() => {
      text.wrap(spanOf(first, last - aliasLength), ...check);
      if (isRenamed) keepName(plain, place);
    });
  }
  return listColumns(items, place.level);
}

/** From Postgres 18, each of these names the row before or after the write, unless it is renamed or an item has it. */
function withOldAndNew(clause: ReturningClause | undefined, target: WriteTarget): InQuery {
  const { place, item } = target;
  if (!clause || place.draft.scope.catalog.serverVersion < 180000) return place;
  const options = unwrapAll(clause.options, 'ReturningOption');
  const unrenamed = ['old', 'new'].filter(
    (name) => !options.some(({ option }) => option === `RETURNING_OPTION_${name.toUpperCase()}`),
  );
  let { level } = place;
  for (const name of [...options.map(({ value }) => required(value)), ...unrenamed]) {
    if (level.named(name).length === 0) {
      const isOld = (options.find(({ value }) => value === name)?.option ?? name).toLowerCase().endsWith('old');
      const isAbsent = target.actions.includes(isOld ? 'insert' : 'delete');
      level = level.withRow({ ...rowNamed(name, target, true), rows: item.rows, isAbsent });
    }
  }
  return { ...place, level, lacksRow: target.actions.some((action) => action === 'insert' || action === 'delete') };
}

function spellOutChecked({ val }: ResTarget, check: RowCheck, place: Place): void {
  const reference = unwrap(val, 'ColumnRef');
  const columns = reference && starColumns(reference, check, place);
  if (!reference || !columns?.length)
    unsupported('the proxy cannot spell out this RETURNING', { hint: 'List the columns.' });
  place.draft.reach.usesWholeRows ||= place.draft.depth > 0;
  const span = nameSpan(place.text.tokens, reference.location, required(reference.fields).length);
  place.text.replace(span, commaSeparated(columns));
}
