import type { RangeVar } from '@pgsql/types';
import type { Relation } from '../../catalog/catalog.js';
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
import { blamingView, unfold } from './definition.js';

/** Whether the walk has put a guard around some value in this text. */
export const needsGuards = (text: Splicer): boolean =>
  text.finish().some((part) => part.kind === 'added' && part.text.includes(GUARD_ALIAS));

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
  const names = [...aliases, ...view.columns.slice(aliases.length).map((column) => column.name)];
  const item = { name, columns: () => exactly(names), locks, origins };
  // A stored query names a view that needs no guard, so that it follows later changes to that view.
  if (draft.stores === 'lasting' && !needsGuards(query)) {
    qualifyTable(table, view, place);
    return { ...item, source: { table, relation: view } };
  }
  const list = names.length > 0 ? `(${names.map(quoteIdentifier).join(', ')})` : '';
  const span = tableSpan(text.tokens, table);
  if (text.tokens.is(span.first - 1, 'table')) text.replace(spanOf(span.first - 1), 'SELECT * FROM');
  const source = { table, relation: view, isSubquery: () => true };
  text.replace(span, sql`(${query})`);
  draft.afterWalk(() => text.append(span, ` ${subqueryName(source, draft)}${list}`));
  return { ...item, source };
}
