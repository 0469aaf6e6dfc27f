import type { LockingClause, Node, ResTarget, SelectStmt, SubLink } from '@pgsql/types';
import { isStar, itemsOf, kindOf, required, someNode, unwrap, unwrapAll } from '../../sql/ast.js';
import { checkSortOperator } from '../functions/operators.js';
import { unsupported } from '../refused.js';
import { resolveColumnRef } from './column-refs.js';
import { visitWith } from './ctes.js';
import { Danger, type Origins, type Reference } from './exposure.js';
import { visitFrom } from './from.js';
import { keepKeyGrouping } from './grouping.js';
import { Level } from './level.js';
import { targetOrigins } from './origins.js';
import {
  type Columns,
  implicitName,
  type LazyColumns,
  lazily,
  listColumns,
  UNKNOWN_COLUMNS,
} from './output-columns.js';
import { AS_CONDITION, type Lock, type Place, type Use } from './place.js';
import { type InQuery, meaningsOf, pathOf } from './resolve.js';
import { waitInWhere } from './waiting.js';
import { descend, expectOnly, walk } from './walk.js';

/**
 * Where a query's rows go. Those of a `result` go to the client as they are, and those of a `final` query to a
 * write, and an `arm`'s to an outermost set operation. Postgres may merge an `inner` query into the one around it.
 */
export type QueryRole = 'result' | 'final' | 'arm' | 'inner';

interface Output {
  readonly columns: LazyColumns;
  readonly origins: Origins;
}

export interface Query extends Output {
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
  const combined = select.larg && visitArms(select, withCtes, role === 'inner' ? 'inner' : 'arm');

  const start = { ...withCtes, ...AS_CONDITION, danger: Danger.none, inWhere: false, level: Level.within(outside) };
  const level = visitFrom(select.fromClause, start);
  const conditions = { ...start, level };
  walk(select.whereClause, { ...conditions, inWhere: true });
  if (select.whereClause) waitInWhere(select.whereClause, conditions);
  walk(select.havingClause, conditions);

  const keys = { ...conditions, early: role === 'inner', use: 'key' } as const;
  const useOf = targetUses(select, role);
  const targets = unwrapAll(select.targetList, 'ResTarget');
  const toClient = role === 'result' && !select.sortClause?.some(hasOperator);
  const { exposure } = outside.draft;
  const references = targets.map((target) =>
    exposure.gather(() => visitTarget(target, { ...keys, use: useOf(target) }, toClient)),
  );
  const inValues = exposure.gather(() => walk(select.valuesLists, { ...keys, use: useOf({}) }));
  visitOrdering(select, targets, keys);
  for (const clause of [select.groupClause, select.windowClause]) walk(clause, keys);
  // A negative count is an error.
  for (const clause of [select.limitOffset, select.limitCount])
    walk(clause, { ...keys, danger: Danger.beforeLateFilter });

  if (select.groupClause) visitGrouping(select.groupClause, targets, keys);
  if (select.lockingClause) outside.draft.mayAct = true;
  for (const clause of unwrapAll(select.lockingClause, 'LockingClause')) lockRows(clause, level);
  const locks = level.roots.flatMap((item) => item.locks ?? []);
  const [firstRow] = select.valuesLists ?? [];
  if (combined) return { ...combined, level, locks };
  if (!firstRow)
    return { columns: listColumns(targets, level), origins: targetOrigins(targets, references, level), level, locks };
  const origins = [{ depth: level.query.depth, references: inValues, isStrict: false }];
  return { columns: lazily(() => rowColumns(firstRow)), origins: () => origins, level, locks };
}

export function visitSubLink({ subLinkType, testexpr, subselect }: SubLink, place: Place): void {
  const { exposure } = place.draft;
  const first = exposure.references.length;
  walk(testexpr, place);
  const query = descend(place, () => visitSelect(required(unwrap(subselect, 'SelectStmt')), place, 'inner'));
  // `x IN (SELECT y …)` can become a join on `y`.
  if (testexpr) exposure.test(query, undefined);
  const isTest = testexpr !== undefined || subLinkType === 'EXISTS_SUBLINK';
  if (isTest && place.lacksRow) exposure.references.slice(first).forEach(refuseAbsentRow);
}

/** Postgres 18.6 crashes, for all its clients, when it tests such a row against a subquery. */
function refuseAbsentRow({ path, place }: Reference): void {
  if (!meaningsOf(path, place).some(({ item }) => item.isAbsent)) return;
  unsupported('a row that this write does not have cannot be used in IN, ANY, ALL or EXISTS with a subquery', {
    detail: 'It is `old` of an insert or `new` of a delete, on which Postgres can crash.',
    hint: 'Return the value from a WITH query, and test it outside.',
  });
}

/** An item of a select list or of RETURNING. With `toClient`, a bare column is only sent, and meets no operator or cast. */
export function visitTarget(target: ResTarget, outside: Place, toClient: boolean): void {
  const { val } = target;
  const place = isStar(val) || unwrap(val, 'FuncCall') ? { ...outside, target } : outside;
  const reference = toClient ? unwrap(val, 'ColumnRef') : undefined;
  if (reference) resolveColumnRef(reference, place);
  else walk(val, place);
}

/** A sort or a grouping may name an item of the select list, by its place or by its name. */
function targetUses(select: SelectStmt, role: QueryRole): (target: ResTarget) => Use {
  // Postgres merges no query that has a limit.
  if (role === 'inner') return () => (select.limitCount || select.limitOffset ? 'key' : 'column');
  const { sortClause = [], groupClause = [], distinctClause = [] } = select;
  const names = new Set<string | undefined>();
  const takesAny = someNode([sortClause, groupClause, distinctClause], (node) => {
    if ('ColumnRef' in node && node.ColumnRef.fields?.length === 1) names.add(pathOf(node.ColumnRef)[0]);
    if ('SortBy' in node || 'GroupingSet' in node || 'RowExpr' in node) return false;
    return 'A_Const' in node || 'skip';
  });
  if (role === 'arm' || takesAny || distinctClause.some((key) => !kindOf(key))) return () => 'key';
  return ({ name, val }) => {
    const known = name ?? implicitName(val);
    return (known === undefined ? names.size > 0 : names.has(known)) ? 'key' : 'result';
  };
}

function visitGrouping(keys: readonly Node[], targets: readonly ResTarget[], place: InQuery): void {
  keepKeyGrouping(keys, targets, place);
  // For grouping sets, Postgres computes a subquery's columns at the scan.
  if (!keys.some((key) => 'GroupingSet' in key)) return;
  for (const item of place.level.roots) place.draft.exposure.raise(item, 'tested');
}

const hasOperator = (sort: Node) => unwrap(sort, 'SortBy')?.useOp !== undefined;

/** Loops down the left side, because a generated UNION can have thousands of arms. */
function visitArms(select: SelectStmt, place: Place, role: QueryRole): Output {
  const rightArms = [required(select.rarg)];
  let leftmost = required(select.larg);
  while (leftmost.larg && isBareSetOperation(leftmost)) {
    rightArms.push(required(leftmost.rarg));
    leftmost = leftmost.larg;
  }
  const arms = [leftmost, ...rightArms.reverse()].map((arm) => descend(place, () => visitSelect(arm, place, role)));
  return { columns: required(arms[0]).columns, origins: (index) => arms.flatMap(({ origins }) => origins(index)) };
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
  const named = unwrapAll(lockedRels, 'RangeVar').flatMap(({ relname = '' }) => level.named(relname));
  for (const { locks = [] } of lockedRels ? named : level.roots) {
    for (const lock of locks) lock(strength !== 'LCS_FORSHARE' && strength !== 'LCS_FORKEYSHARE');
  }
}
