import type { RangeTableSample, RangeVar } from '@pgsql/types';
import type { Relation } from '../../catalog/catalog.js';
import { required, stringsOf } from '../../sql/ast.js';
import { sampleEnd, tableSpan } from '../../sql/extents.js';
import { quoteIdentifier, quoteQualified } from '../../sql/quote.js';
import { type Sql, sql } from '../../sql/splicer.js';
import { spanOf } from '../../sql/tokens.js';
import { checkSampleMethod } from '../functions/calls.js';
import { confineColumns } from '../functions/identifier-sources.js';
import { guardFor } from '../guards/guard.js';
import { isExpanded } from '../guards/table-rules.js';
import { isTenantId, type TenantColumn } from '../guards/tenant-column.js';
import { qualifyTable, resolveTable } from '../names/relations.js';
import { isSystemSchema } from '../names/schemas.js';
import { unsupported } from '../refused.js';
import { readSystemRelation } from '../system/system-read.js';
import { resolveInView } from '../views/definition.js';
import { expandView } from '../views/expand.js';
import { findCte } from './ctes.js';
import { relationColumns, renamed } from './output-columns.js';
import { type FromItem, type Place, positionOf } from './place.js';
import { walk } from './walk.js';

/** A name in FROM: a CTE, or a relation, which gets its guard. */
export function visitTable(table: RangeVar, sample: RangeTableSample | undefined, place: Place): FromItem {
  const { draft } = place;
  const name = required(table.alias?.aliasname ?? table.relname);
  if (sample) {
    checkSampleMethod(sample, place);
    walk(sample.args, place);
    walk(sample.repeatable, place);
  }
  const cte = findCte(table, place);
  if (cte) return { name, columns: renamed(cte, table.alias?.colnames) };

  const relation = place.views ? resolveInView(table, place) : resolveTable(table, place);
  if (isSystemSchema(relation.schema)) return readSystemRelation(table, sample, relation, place);
  confineColumns(table, relation, place);
  if (isExpanded(relation, draft.scope)) {
    if (!sample) return expandView(table, relation, place);
    unsupported('TABLESAMPLE clause can only be applied to tables and materialized views', {
      position: positionOf(table, place),
    });
  }
  const access = { writes: false, withDescendants: table.inh === true, position: positionOf(table, place) };
  const guard = guardFor(relation, access, draft.scope);
  if (table.alias?.colnames) draft.reach.usesWholeRows = true;
  const qualifier = qualifierOf(table, relation);
  const columns = renamed(relationColumns(relation), table.alias?.colnames);
  qualifyTable(table, relation, place);

  switch (guard.kind) {
    case 'open':
      return { name, columns, table: { qualifier, joined: false }, globalTable: guard.writable ? undefined : relation };
    case 'column':
      filterInPlace(table, sample, rowFilter(table, guard.tenant, place), place);
      return { name, columns, table: { qualifier, joined: true } };
  }
}

/** With its schema, a table is told apart from a namesake in another. */
export const qualifierOf = ({ alias }: RangeVar, relation: Relation): string =>
  alias ? quoteIdentifier(required(alias.aliasname)) : quoteQualified(relation);

/** The condition that a row of this table is the tenant's. */
export function rowFilter(table: RangeVar, tenant: TenantColumn, { draft }: Place): Sql {
  draft.filters = true;
  const { relation, column } = tenant;
  const qualifier = qualifierOf(table, relation);
  const named = (name: string) => isTenantId(`${qualifier}.${quoteIdentifier(name)}`, tenant, draft);
  const aliases = stringsOf(table.alias?.colnames);
  const newName = aliases[relation.columns.indexOf(column)];
  if (newName === undefined && !aliases.includes(column.name)) return named(column.name);

  // A column list renames by position, which a change to the table would shift. The row's type keeps the true names.
  const byRowType = isTenantId(`(COALESCE(${qualifier}.*)).${quoteIdentifier(column.name)}`, tenant, draft);
  const names = relation.columns.map(({ name }, index) => aliases[index] ?? name);
  const isUnique = newName !== undefined && names.indexOf(newName) === names.lastIndexOf(newName);
  return isUnique ? sql`${named(newName)} AND ${byRowType}` : byRowType;
}

/** A join with one empty row filters the table where it stands, under any outer join, and leaves it a table. */
export function filterInPlace(table: RangeVar, sample: RangeTableSample | undefined, filter: Sql, place: Place): void {
  const { text, draft } = place;
  const { first, last } = tableSpan(text.tokens, table);
  const span = spanOf(first, sample ? sampleEnd(text.tokens, sample) : last);
  if (text.tokens.is(first - 1, 'table')) text.replace(spanOf(first - 1), 'SELECT * FROM');
  draft.afterWalk(() => {
    text.wrap(span, '(', sql` JOIN (SELECT) ${draft.freshAlias()} ON ${filter})`);
    // Postgres moves no condition into a subquery that has an OFFSET.
    const name = quoteIdentifier(required(table.alias?.aliasname ?? table.relname));
    if (draft.needsFences) text.wrap(span, '(SELECT * FROM ', ` OFFSET 0) ${name}`);
  });
}
