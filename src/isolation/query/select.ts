import type { LockingClause, Node, ResTarget, SelectStmt } from '@pgsql/types';
import { isStar, itemsOf, required, unwrap, unwrapAll } from '../../sql/ast.js';
import { checkSortOperator } from '../functions/operators.js';
import { unsupported } from '../refused.js';
import { resolveColumnRef } from './column-refs.js';
import { visitWith } from './ctes.js';
import { visitFrom } from './from.js';
import { keepKeyGrouping } from './grouping.js';
import {
  type Columns,
  concatenated,
  implicitName,
  type LazyColumns,
  lazily,
  targetColumns,
  UNKNOWN_COLUMNS,
} from './output-columns.js';
import { type Level, type Lock, newLevel, type Place } from './place.js';
import { descend, expectOnly, walk } from './walk.js';

/**
 * Where a query's rows go. Those of a `result` go to the client as they are, and those of a `final` query to a
 * write or an outermost set operation. Postgres may merge an `inner` query into the one around it.
 */
export type QueryRole = 'result' | 'final' | 'inner';

export interface Query {
  readonly columns: LazyColumns;
  readonly level: Level;
  /** For each table whose rows FOR UPDATE on this query would lock. */
  readonly locks: readonly Lock[];
}

const FIELDS = new Set<keyof SelectStmt>([
  'withClause',
  'op',
  'all',
  'larg',
  'rarg',
  'distinctClause',
  'targetList',
  'valuesLists',
  'fromClause',
  'whereClause',
  'groupClause',
  'groupDistinct',
  'havingClause',
  'windowClause',
  'sortClause',
  'limitOffset',
  'limitCount',
  'limitOption',
  'lockingClause',
]);

export function visitSelect(select: SelectStmt, outside: Place, role: QueryRole): Query {
  if (select.intoClause) {
    unsupported('SELECT INTO is not supported by the proxy', { hint: 'Use INSERT … SELECT into an existing table.' });
  }
  expectOnly(select, FIELDS);
  const withCtes = visitWith(select.withClause, outside);
  const combined = select.larg && visitArms(select, withCtes, role === 'inner' ? 'inner' : 'final');

  const level = newLevel(outside.level);
  const conditions = { ...withCtes, level, early: true };
  const output = { ...conditions, early: role === 'inner' };
  visitFrom(select.fromClause, conditions);
  walk(select.whereClause, conditions);
  walk(select.havingClause, conditions);

  const targets = unwrapAll(select.targetList, 'ResTarget');
  const listed = visitTargets(targets, output, role === 'result' && !select.sortClause?.some(hasOperator));
  visitOrdering(select, targets, output);
  for (const clause of [select.valuesLists, select.groupClause, select.windowClause]) walk(clause, output);
  for (const clause of [select.limitOffset, select.limitCount]) walk(clause, output);

  if (select.groupClause) keepKeyGrouping(select.groupClause, targets, level, output);
  if (select.lockingClause) outside.draft.mayAct = true;
  for (const clause of unwrapAll(select.lockingClause, 'LockingClause')) lockRows(clause, level);
  const locks = level.roots.flatMap((item) => item.locks ?? []);
  const [firstRow] = select.valuesLists ?? [];
  return { columns: combined ?? (firstRow ? lazily(() => rowColumns(firstRow)) : listed), level, locks };
}

/** A select list or RETURNING. With `toClient`, a bare column is only sent, and meets no operator or cast. */
export function visitTargets(targets: readonly ResTarget[], place: Place, toClient: boolean): LazyColumns {
  for (const { val } of targets) {
    const reference = toClient ? unwrap(val, 'ColumnRef') : undefined;
    if (reference) resolveColumnRef(reference, place);
    else walk(val, place);
  }
  return lazily(() => concatenated(targets.map((target) => targetColumns(target, required(place.level)))));
}

const hasOperator = (sort: Node) => unwrap(sort, 'SortBy')?.useOp !== undefined;

/** Loops down the left side, because a generated UNION can have thousands of arms. */
function visitArms(select: SelectStmt, place: Place, role: QueryRole): LazyColumns {
  const rightArms = [required(select.rarg)];
  let leftmost = required(select.larg);
  while (leftmost.larg && isBareSetOperation(leftmost)) {
    rightArms.push(required(leftmost.rarg));
    leftmost = leftmost.larg;
  }
  const { columns } = descend(place, () => visitSelect(leftmost, place, role));
  for (const arm of rightArms.reverse()) descend(place, () => visitSelect(arm, place, role));
  return columns;
}

const isBareSetOperation = (select: SelectStmt) =>
  Object.keys(select).every((field) => ['op', 'all', 'larg', 'rarg', 'limitOption'].includes(field));

/** In ORDER BY and DISTINCT ON, a bare name means an output column before it means a table's. */
function visitOrdering(select: SelectStmt, targets: readonly ResTarget[], place: Place): void {
  if (!select.sortClause && !select.distinctClause) return;
  const outputNames = new Set(targets.map(({ name, val }) => name ?? implicitName(val)));
  const visitKey = (key: Node | undefined) => {
    const [first, second] = unwrap(key, 'ColumnRef')?.fields ?? [];
    const name = second ? undefined : unwrap(first, 'String')?.sval;
    if (name === undefined || !outputNames.has(name)) walk(key, place);
    else for (const names of [place.draft.named, place.draft.bareNames]) names.add(name);
  };
  select.distinctClause?.forEach(visitKey);
  for (const sort of unwrapAll(select.sortClause, 'SortBy')) {
    visitKey(sort.node);
    checkSortOperator(sort, place);
  }
}

function rowColumns(row: Node): Columns {
  const values = itemsOf(row);
  return values.some(isStar) ? UNKNOWN_COLUMNS : { names: values.map((_, at) => `column${at + 1}`), complete: true };
}

function lockRows({ strength, lockedRels }: LockingClause, level: Level): void {
  const named = unwrapAll(lockedRels, 'RangeVar').flatMap(({ relname = '' }) => level.byName.get(relname) ?? []);
  for (const { locks = [] } of lockedRels ? named : level.roots) {
    for (const lock of locks) lock(strength !== 'LCS_FORSHARE' && strength !== 'LCS_FORKEYSHARE');
  }
}
