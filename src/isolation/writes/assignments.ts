import type { MultiAssignRef, Node, ResTarget } from '@pgsql/types';
import { isStar, required, unwrap, unwrapAll } from '../../sql/ast.js';
import { assignedValue, listItems } from '../../sql/extents.js';
import { quoteIdentifier } from '../../sql/quote.js';
import { allOf, type Sql, sql } from '../../sql/splicer.js';
import { type Span, spanOf } from '../../sql/tokens.js';
import { columnOf } from '../guards/row.js';
import type { TenantColumn } from '../guards/tenant-column.js';
import { positionOf } from '../query/place.js';
import { meaningsOf, pathOf } from '../query/resolve.js';
import { visitSelect } from '../query/select.js';
import { descend, walk } from '../query/walk.js';
import { refuse, unsupported } from '../refused.js';
import { refuseHiddenWrite } from '../roles/hidden-columns.js';
import { rowSource } from './row-source.js';
import { destinationColumn, noteAssigned, targetFilter, targetRow, type WriteTarget } from './target.js';
import { checkInProxy, failure, guardTenantValue, serverCheck } from './tenant-value.js';

/**
 * A SET list. With `isUnfiltered`, nothing else shows that the row is the tenant's. It may give a condition that is
 * always true, which the statement must add to its own.
 */
export function visitAssignments(
  list: readonly Node[] | undefined,
  target: WriteTarget,
  isUnfiltered = false,
): Sql | undefined {
  const { tenant, place } = target;
  const assignments = visitColumnList(unwrapAll(list, 'ResTarget'), target);
  const conditions = assignments.map(({ name, val, location }, index) => {
    const multiple = unwrap(val, 'MultiAssignRef');
    if (!multiple) {
      if (!tenant || name !== tenant.column.name) return void walk(val, place);
      const span = assignedValue(place.text.tokens, location);
      if (!isUnfiltered) return keepTenant(required(val), span, tenant, target);
      walk(val, place);
      guardTenantValue(required(val), span, tenant, place);
      place.text.wrap(span, sql`CASE WHEN ${required(targetFilter(target))} THEN `, ` ELSE ${failure(tenant)} END`);
    } else if (multiple.colno === 1) {
      // Each column of `(a, b) = value` carries a copy of the value.
      const names = assignments.slice(index, index + (multiple.ncolumns ?? 0)).map((column) => required(column.name));
      if (!tenant || !names.includes(tenant.column.name)) walk(multiple.source, place);
      else if (!isUnfiltered) return guardMultiple(names, multiple, tenant, target);
      else unsupported(`with WHERE CURRENT OF, tenant column "${tenant.column.name}" must be set by itself`);
    }
    return undefined;
  });
  return allOf(conditions);
}

/**
 * Sets the tenant column of a row that has passed the filter to itself, which is all that Citus allows, if the proxy can
 * vouch for the client's value. A parameter moves to a condition, where it keeps its type.
 */
function keepTenant(value: Node, span: Span, tenant: TenantColumn, target: WriteTarget): Sql | undefined {
  const { place } = target;
  const { text, draft } = place;
  const own = ownColumn(value, target);
  if (own) place.onReference?.(own, place);
  else walk(value, place);
  const source = own ? 'column' : checkInProxy(value, tenant, draft);
  if (source) text.replace(span, columnOf(targetRow(target), tenant.column.name));
  else text.wrap(span, ...serverCheck(tenant, draft));
  if (source !== 'parameter') return undefined;
  const parameter = text.source.slice(text.tokens.start(span.first), text.tokens.end(span.last));
  return `(true OR CAST(${parameter} AS ${tenant.type}) IS NULL)`;
}

/** Its path, if it is the tenant column of the target, or of `excluded`, which shares the target's list of columns. */
function ownColumn(value: Node, { item, tenant, redirect, place }: WriteTarget) {
  const reference = redirect ? undefined : unwrap(value, 'ColumnRef');
  const path = reference && pathOf(reference);
  const [meaning, rival] = path ? meaningsOf(path, place) : [];
  return meaning?.item.columns === item.columns && meaning.column === tenant?.column.name && !rival ? path : undefined;
}

/** The columns that a statement assigns to, with their subscripts and fields. Gives the destination's. */
export function visitColumnList(written: readonly ResTarget[], target: WriteTarget): ResTarget[] {
  const { tenant, place } = target;
  const columns = written.map((column) => {
    const name = destinationColumn(required(column.name), target, positionOf(column, place));
    refuseHiddenWrite(target.relation, [name], place.draft.scope, positionOf(column, place));
    if (name !== column.name) place.text.replace(spanOf(place.text.tokens.at(column.location)), quoteIdentifier(name));
    return { ...column, name };
  });
  noteAssigned(
    columns.map(({ name }) => name),
    target,
  );
  for (const column of columns) {
    walk(column.indirection, place);
    if (column.indirection && column.name === tenant?.column.name) {
      unsupported(`tenant column "${column.name}" can only be set as a whole`, { position: positionOf(column, place) });
    }
  }
  return columns;
}

function guardMultiple(
  names: readonly string[],
  { source }: MultiAssignRef,
  tenant: TenantColumn,
  target: WriteTarget,
): Sql | undefined {
  const { place } = target;
  const { text, draft } = place;
  const checkCount = (count: number) => {
    if (count !== names.length) refuse('syntax', '42601', 'number of columns does not match number of values');
  };

  const row = unwrap(source, 'RowExpr');
  if (row && !row.args?.some(isStar)) {
    const values = row.args ?? [];
    checkCount(values.length);
    const spans = listItems(text.tokens, text.tokens.seek(text.tokens.at(row.location), '('));
    return allOf(
      values.map((value, index) =>
        names[index] === tenant.column.name
          ? keepTenant(value, required(spans[index]), tenant, target)
          : void walk(value, place),
      ),
    );
  }

  const link = unwrap(source, 'SubLink');
  if (link?.subLinkType !== 'EXPR_SUBLINK') {
    unsupported(`tenant column "${tenant.column.name}" must be set from a sub-SELECT, or from a row without *`);
  }
  const select = required(unwrap(link.subselect, 'SelectStmt'));
  const columns = descend(place, () => visitSelect(select, place, 'inner')).columns();
  if (columns.complete) checkCount(columns.names.length);
  const { selectList, before, after } = rowSource(names, columns, tenant, draft);
  const first = text.tokens.at(link.location);
  // A sub-SELECT without a row would set NULL. The outer join always has one, which then fails the check.
  text.wrap(
    spanOf(first, text.tokens.partner(first)),
    sql`(SELECT ${selectList} FROM (SELECT) one LEFT JOIN ${before}`,
    sql`${after} ON true)`,
  );
  return undefined;
}
