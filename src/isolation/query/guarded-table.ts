import type { RangeTableSample, RangeVar } from '@pgsql/types';
import type { Relation } from '../../catalog/catalog.js';
import { required, stringsOf } from '../../sql/ast.js';
import { sampleEnd, tableSpan } from '../../sql/extents.js';
import { quoteIdentifier } from '../../sql/quote.js';
import { type Sql, sql } from '../../sql/splicer.js';
import { spanOf } from '../../sql/tokens.js';
import type { Draft } from '../draft.js';
import { columnOf, rowOf } from '../guards/row.js';
import { couldSee, nullFor } from '../roles/hidden-columns.js';
import { SYSTEM_COLUMNS } from './column-refs.js';
import type { Place } from './place.js';

/** What stands between a query and a table's rows. */
export interface ReadGuard {
  readonly relation: Relation;
  /** Asked for after the walk. Undefined if all rows may be read. */
  readonly filter: () => Sql | undefined;
  /** The filter is more than one equality, so Postgres may well run a client's condition before it. */
  readonly runsLate: boolean;
  readonly hidden: readonly string[];
}

const isFenced = ({ runsLate, filter }: ReadGuard, draft: Draft) =>
  (draft.needsFences && filter() !== undefined) || (runsLate && draft.mayLeakInError);

/** Whether the table becomes a subquery. Call it after the walk. */
export const isEnclosed = (guard: ReadGuard, draft: Draft): boolean =>
  isFenced(guard, draft) || couldSee(guard.hidden, draft);

/** A join with one empty row filters the table where it stands, under any outer join, and leaves it a table. */
export function guardInPlace(table: RangeVar, sample: RangeTableSample | undefined, guard: ReadGuard, place: Place) {
  const { text, draft } = place;
  const { first, last } = tableSpan(text.tokens, table);
  const span = spanOf(first, sample ? sampleEnd(text.tokens, sample) : last);
  if (text.tokens.is(first - 1, 'table')) text.replace(spanOf(first - 1), 'SELECT * FROM');
  draft.afterWalk(() => {
    const filter = guard.filter();
    if (filter) text.wrap(span, '(', sql` JOIN (SELECT) ${draft.freshAlias()} ON ${filter})`);
    if (!isEnclosed(guard, draft)) return;
    // Postgres moves no condition into a subquery that has an OFFSET.
    const fence = isFenced(guard, draft) ? ' OFFSET 0' : '';
    const name = quoteIdentifier(required(table.alias?.aliasname ?? table.relname));
    text.wrap(span, `(SELECT ${selectList(table, guard, draft)} FROM `, `${fence}) ${name}`);
  });
}

function selectList(table: RangeVar, { relation, hidden }: ReadGuard, draft: Draft): string {
  const row = rowOf(table, relation);
  const aliases = stringsOf(table.alias?.colnames);
  const columns = relation.columns.map(({ name }, index) => {
    const value = hidden.includes(name) ? nullFor(relation, name) : columnOf(row, name);
    return row.renamed ? `${value} AS ${quoteIdentifier(aliases[index] ?? name)}` : value;
  });
  // A subquery has system columns only as ordinary ones, which a star or a whole row would show.
  const system = draft.seesWholeRows ? [] : [...SYSTEM_COLUMNS].filter((name) => draft.named.has(name));
  return [...(hidden.length > 0 ? columns : ['*']), ...system.map((name) => `${row.qualifier}.${name}`)].join(', ');
}
