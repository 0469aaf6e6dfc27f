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
import type { Unseen } from '../unseen/unseen.js';
import { freshAlias, subqueryName } from './aliases.js';
import { Danger } from './exposure.js';
import type { FromItem, Place } from './place.js';
import { SYSTEM_COLUMNS } from './resolve.js';
import { mustSearchExactly } from './vector-search.js';

/** What stands between a query and a table's rows. */
export interface ReadGuard {
  readonly relation: Relation;
  /** Asked for after the walk. Undefined if all rows may be read. */
  readonly filter: () => Sql | undefined;
  /** The filter is more than one equality, so Postgres may well run a client's condition before it. */
  readonly runsLate: boolean;
  /** The filter may stand again in the query's WHERE. */
  readonly isRepeatable?: boolean;
  readonly hidden: readonly string[];
  readonly unseen?: Unseen | undefined;
}

/** An alias's column list counts only the columns that are seen, so it moves to the subquery around the table. */
export const innerTable = (table: RangeVar, unseen: Unseen | undefined): RangeVar =>
  unseen?.canEnclose && table.alias?.colnames
    ? { ...table, alias: { aliasname: required(table.alias.aliasname) } }
    : table;

/** Whether something that Postgres could run on a row must wait for its filter. Call it after the walk. */
export const mustWait = (danger: Danger, runsLate: boolean, draft: Draft): boolean =>
  draft.needsFences || danger >= (runsLate ? Danger.beforeLateFilter : Danger.beforeAnyFilter);

/** A filtered table can bring expressions of its own, which Postgres may run before the filter. */
export function noteUnseenCode({ kind, hasOtherPolicies, columns }: Relation, draft: Draft): void {
  draft.showsCodeSecrets ||= kind === 'foreign' || hasOtherPolicies;
  draft.exposure.mayQuote ||= columns.some(({ isVirtual }) => isVirtual);
}

/**
 * A join with one empty row filters the table where it stands, under any outer join, and leaves it a table. Where a
 * condition must wait or a column be hidden, a subquery goes around that.
 */
export function guardInPlace(
  table: RangeVar,
  sample: RangeTableSample | undefined,
  guard: ReadGuard,
  place: Place,
): Required<Pick<FromItem, 'source' | 'rows' | 'awaited'>> {
  const { text, draft } = place;
  const { exposure } = draft;
  const waits = (danger: Danger) => mustWait(danger, guard.runsLate, draft) && guard.filter() !== undefined;
  const inner = innerTable(table, guard.unseen);
  const hidesColumns = () => inner !== table || couldSee(guard.hidden, draft) || guard.unseen?.needsSubquery === true;
  const canRepeat = () => guard.isRepeatable === true && !hidesColumns();
  const searchesExactly = () => mustSearchExactly(guard.relation, draft) && guard.filter() !== undefined;
  const isFenced = () =>
    searchesExactly() || waits(exposure.dangerTo(table)) || (waits(exposure.dangerInWhere(table)) && !canRepeat());
  const awaited = (danger: Danger) => (waits(danger) && !isFenced() ? guard.filter() : undefined);
  const source = { table, relation: guard.relation, isSubquery: () => isFenced() || hidesColumns() };
  const { first, last } = tableSpan(text.tokens, table);
  const span = spanOf(first, sample ? sampleEnd(text.tokens, sample) : last);
  if (text.tokens.is(first - 1, 'table')) text.replace(spanOf(first - 1), 'SELECT * FROM');
  draft.afterWalk(() => {
    const filter = guard.filter();
    if (filter) text.wrap(span, '(', sql` JOIN (SELECT) ${freshAlias(place)} ON ${filter})`);
    if (!source.isSubquery()) return;
    // Postgres moves no condition into a subquery that has an OFFSET.
    const fence = isFenced() ? ' OFFSET 0' : '';
    const aliases = inner === table ? '' : `(${stringsOf(table.alias?.colnames).map(quoteIdentifier).join(', ')})`;
    if (aliases) text.replace(spanOf(text.tokens.partner(last), last), '');
    const name = subqueryName(source, draft) + aliases;
    text.wrap(span, `(SELECT ${selectList(inner, guard, draft)} FROM `, `${fence}) ${name}`);
  });
  return { source, rows: table, awaited };
}

function selectList(table: RangeVar, { relation, hidden, unseen }: ReadGuard, draft: Draft): string {
  unseen?.requireCatalogued();
  const row = rowOf(table, relation);
  const aliases = stringsOf(table.alias?.colnames);
  const columns = (unseen?.columns ?? relation.columns).map(({ name }, index) => {
    const value = hidden.includes(name) ? nullFor(relation, name) : columnOf(row, name);
    return row.renamed ? `${value} AS ${quoteIdentifier(aliases[index] ?? name)}` : value;
  });
  // A subquery has system columns only as ordinary ones, which a star or a whole row would show.
  const spellsStars = unseen?.canEnclose && !unseen.isLeftToPostgres && !unseen.isUsedWhole;
  const system = draft.seesWholeRows && !spellsStars ? [] : [...SYSTEM_COLUMNS].filter((name) => draft.named.has(name));
  return [...(hidden.length > 0 || unseen ? columns : ['*']), ...system.map((name) => `${row.qualifier}.${name}`)].join(
    ', ',
  );
}
