import type { RangeTableSample, RangeVar } from '@pgsql/types';
import type { Relation } from '../../catalog/catalog.js';
import { stringsOf, unwrapAll } from '../../sql/ast.js';
import { tableSpan } from '../../sql/extents.js';
import { quoteIdentifier, quoteQualified } from '../../sql/quote.js';
import { allOf, commaSeparated, type Sql, sql } from '../../sql/splicer.js';
import { spanOf } from '../../sql/tokens.js';
import type { Draft } from '../draft.js';
import { confineColumns } from '../functions/identifier-sources.js';
import { qualifierOf } from '../guards/row.js';
import { qualifyTable } from '../names/relations.js';
import { displayName } from '../names/schemas.js';
import { subqueryName } from '../query/aliases.js';
import { guardInPlace } from '../query/guarded-table.js';
import { relationColumns, renamed } from '../query/output-columns.js';
import { type FromItem, type ItemSource, type Place, positionOf } from '../query/place.js';
import { SYSTEM_COLUMNS } from '../query/resolve.js';
import { forbid, unsupported } from '../refused.js';
import type { Scope } from '../scope.js';
import { isNotOriginal, isNotRealPublic, publicDisguises } from './as-public.js';
import { showsChoosable } from './choosable.js';
import { dumpFilter, dumpMasks, isNeverDumped } from './dump-contents.js';
import { dumpedLastValue } from './dump-sequences.js';
import { masksOf } from './masks.js';
import { policyFor } from './policies.js';
import { needsSource, sourceOf } from './session-views.js';
import { isTakenByJoin, nodeAt, type Site, Surroundings } from './surroundings.js';
import { unseenFilter, unseenMasks } from './unseen-catalogs.js';
import { GUARD_ALIAS } from './visibility.js';

const ROW = `${GUARD_ALIAS}row`;

/** A relation of `pg_catalog` or `information_schema` in FROM. */
export function readSystemRelation(
  table: RangeVar,
  sample: RangeTableSample | undefined,
  relation: Relation,
  place: Place,
): FromItem {
  const { draft, text } = place;
  const position = positionOf(table, place);
  const name = table.alias?.aliasname ?? relation.name;
  const tree = Surroundings.of(text.source);
  const scope = showsChoosable(relation, tree, draft.scope) ? { ...draft.scope, showsChoosable: true } : draft.scope;
  const filter = filterFor(relation, position, scope, draft);
  if (sample) unsupported('TABLESAMPLE of a system catalog is not supported by the proxy', { position });
  if (name.startsWith(GUARD_ALIAS)) unsupported(`aliases that begin with ${GUARD_ALIAS} are reserved`, { position });
  const site = tree.at('RangeVar', table.location);
  if (isLocked(site, name)) {
    forbid('read_only', `permission denied to lock rows of system catalog "${displayName(relation)}"`, { position });
  }
  confineColumns(table, relation, place);

  draft.filters ||= filter !== undefined;
  const item = { name, columns: renamed(relationColumns(relation), table.alias?.colnames) };
  const masks = masksFor(relation, draft);
  const isNamed = (column: string) => tree.references(column).length > 0 || isTakenByJoin(site, column);
  const isWhole = !!table.alias?.colnames || (masks.size > 0 && tree.wholeRowUses(site, name, draft.scope).length > 0);
  if (isWhole || needsSource(relation) || [...masks.keys()].some(isNamed)) {
    // A subquery has system columns only as ordinary ones, which a star or a whole row would show.
    const system = isWhole || relation.kind === 'view' ? [] : [...SYSTEM_COLUMNS].filter(isNamed);
    const columns = [...relation.columns.map((column) => column.name), ...system].map((column) => {
      const mask = masks.get(column);
      return mask ? sql`${mask()} AS ${quoteIdentifier(column)}` : `${ROW}.${quoteIdentifier(column)}`;
    });
    const source = { table, relation, isSubquery: () => true };
    replaceWithSubquery(source, columns, filter?.(ROW), place);
    return { ...item, source };
  }
  const qualifier = qualifierOf(table, relation);
  qualifyTable(table, relation, place);
  if (!filter) return { ...item, source: { table, relation }, table: { qualifier, joined: false } };
  const condition = filter(qualifier);
  const guard = { relation, filter: () => condition, runsLate: false, hidden: [] };
  return { ...item, ...guardInPlace(table, undefined, guard, place), table: { qualifier, joined: true } };
}

/** What stands in place of each column that is not shown as it is. */
function masksFor(relation: Relation, draft: Draft): Map<string, () => Sql> {
  const { scope } = draft;
  const masks = [...masksOf(relation), ...publicDisguises(relation, scope), ...dumpMasks(relation, scope)];
  if (scope.pathIsEmpty && relation.name === 'pg_sequences') masks.push(['last_value', dumpedLastValue]);
  const plain = (name: string) => `${ROW}.${quoteIdentifier(name)}`;
  const seen = new Map(unseenMasks(relation, scope).map(([name, mask]) => [name, () => mask(plain(name), ROW, scope)]));
  const shown = masks.map(([name, mask]) => [name, () => mask(seen.get(name)?.() ?? plain(name), ROW, draft)] as const);
  return new Map<string, () => Sql>([...seen, ...shown]);
}

function filterFor(relation: Relation, position: number | undefined, scope: Scope, draft: Draft) {
  const policy = policyFor(relation);
  if (policy === undefined || policy === 'refused') {
    forbid('hidden', `permission denied for system catalog "${displayName(relation)}"`, {
      detail: policy ? "It can hold secrets, or other tenants' data." : 'This version of the proxy does not know it.',
      hint: 'Read it over a direct connection to the database.',
      position,
    });
  }
  if (policy === 'empty' || isNeverDumped(relation, scope)) return () => 'false';
  if (policy === 'open') return undefined;
  return (row: string) =>
    allOf([
      policy(row, scope, relation),
      isNotRealPublic(row, relation, scope),
      isNotOriginal(row, relation, scope),
      dumpFilter(row, relation, draft),
      unseenFilter(row, relation, scope),
    ]);
}

/** A locking clause reaches down through joins and subqueries in FROM. */
function isLocked(table: Site, name: string): boolean {
  let item = name;
  for (let site = table.parent; site && site.kind !== 'SubLink'; site = site.parent) {
    item = nodeAt(site, 'RangeSubselect')?.alias?.aliasname ?? item;
    for (const { lockedRels } of unwrapAll(nodeAt(site, 'SelectStmt')?.lockingClause, 'LockingClause')) {
      if (!lockedRels || unwrapAll(lockedRels, 'RangeVar').some(({ relname }) => relname === item)) return true;
    }
  }
  return false;
}

/** Unlike a filter in place, this costs the table its row type. */
function replaceWithSubquery(source: ItemSource, columns: readonly Sql[], filter: Sql | undefined, place: Place): void {
  const { table, relation } = source;
  const { draft, text } = place;
  const condition = filter ? sql` JOIN (SELECT) ${GUARD_ALIAS} ON ${filter}` : '';
  const rows =
    sourceOf(relation)?.(ROW, draft, Surroundings.of(text.source)) ??
    sql`${quoteQualified(relation)} ${ROW}${condition}`;
  const newNames = stringsOf(table.alias?.colnames).map(quoteIdentifier);
  const span = tableSpan(text.tokens, table);
  if (text.tokens.is(span.first - 1, 'table')) text.replace(spanOf(span.first - 1), 'SELECT * FROM');
  draft.reach.usesWholeRows ||= newNames.length > 0;
  draft.afterWalk(() => {
    const from = sql`${rows}${draft.needsFences ? ' OFFSET 0' : ''}`;
    const alias = subqueryName(source, draft) + (newNames.length ? `(${newNames})` : '');
    text.replace(span, sql`(SELECT ${commaSeparated(columns)} FROM ${from}) ${alias}`);
  });
}
