import type { RangeVar } from '@pgsql/types';
import type { Column, Relation } from '../../catalog/catalog.js';
import { required, stringsOf } from '../../sql/ast.js';
import { tableSpan } from '../../sql/extents.js';
import { quoteIdentifier } from '../../sql/quote.js';
import { type Splicer, sql } from '../../sql/splicer.js';
import { spanOf } from '../../sql/tokens.js';
import { qualifyTable } from '../names/relations.js';
import { subqueryName } from '../query/aliases.js';
import { exactly } from '../query/output-columns.js';
import { type FromItem, type Place, positionOf } from '../query/place.js';
import { visitSelect } from '../query/select.js';
import { requireAction } from '../roles/grants.js';
import { GUARD_ALIAS } from '../system/visibility.js';
import { Unseen } from '../unseen/unseen.js';
import { blamingView, unfold } from './definition.js';

/** Whether the walk has put a guard around some value in this text. */
export const needsGuards = (text: Splicer): boolean =>
  text.finish().some((part) => part.kind === 'added' && part.text.includes(GUARD_ALIAS));

const listOf = (names: readonly string[]) => names.map(quoteIdentifier).join(', ');

/** Puts a view's query in place of its name, with every table inside it guarded. */
export function expandView(table: RangeVar, view: Relation, place: Place): FromItem {
  const { text, draft } = place;
  const position = positionOf(table, place);
  const { scope } = draft;
  requireAction(view, 'select', position, scope);
  const {
    query,
    locks: inner,
    origins,
  } = blamingView(view, position, place, () => {
    const { select, inside } = unfold(view, place);
    return { query: inside.text, ...visitSelect(select, inside, 'inner') };
  });

  const locks = [() => requireAction(view, 'update', position, scope), ...inner];
  const name = required(table.alias?.aliasname ?? table.relname);
  const aliases = stringsOf(table.alias?.colnames);
  if (aliases.length > 0) draft.reach.usesWholeRows = true;
  const unseen = Unseen.of(view, 'read', place);
  const columns = unseen?.columns ?? view.columns;
  const names = [...aliases, ...columns.slice(aliases.length).map((column) => column.name)];
  const stored = (index: number | undefined) =>
    index === undefined ? index : view.columns.indexOf(columns[index] as Column);
  const item = {
    name,
    columns: () => exactly(names),
    locks,
    origins: (index?: number) => origins(stored(index)),
    unseen,
  };
  // A stored query names a view that needs no guard, so that it follows later changes to that view.
  if (draft.stores === 'lasting' && !needsGuards(query) && !unseen) {
    qualifyTable(table, view, place);
    return { ...item, source: { table, relation: view } };
  }
  const list = names.length > 0 ? `(${listOf(names)})` : '';
  const span = tableSpan(text.tokens, table);
  if (text.tokens.is(span.first - 1, 'table')) text.replace(spanOf(span.first - 1), 'SELECT * FROM');
  const source = { table, relation: view, isSubquery: () => true };
  const [seen, all] = [columns, view.columns].map((each) => listOf(each.map((column) => column.name)));
  text.replace(
    span,
    seen === all ? sql`(${query})` : sql`(SELECT ${seen ?? ''} FROM (${query}) _pw_view(${all ?? ''}))`,
  );
  draft.afterWalk(() => text.append(span, ` ${subqueryName(source, draft)}${list}`));
  return { ...item, source };
}
