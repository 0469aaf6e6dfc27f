import type { MultiAssignRef, Node, ResTarget } from '@pgsql/types';
import { isStar, required, unwrap, unwrapAll } from '../../sql/ast.js';
import { assignedValue, listItems } from '../../sql/extents.js';
import { quoteIdentifier } from '../../sql/quote.js';
import { sql } from '../../sql/splicer.js';
import { spanOf } from '../../sql/tokens.js';
import type { TenantColumn } from '../guards/tenant-column.js';
import { type Place, positionOf } from '../query/place.js';
import { visitSelect } from '../query/select.js';
import { descend, walk } from '../query/walk.js';
import { refuse, unsupported } from '../refused.js';
import { refuseHiddenWrite } from '../roles/hidden-columns.js';
import { rowSource } from './row-source.js';
import { destinationColumn, noteAssigned, targetFilter, type WriteTarget } from './target.js';
import { failure, guardTenantValue } from './tenant-value.js';

/** A SET list. With `isUnfiltered`, nothing else shows that the row is the tenant's. */
export function visitAssignments(list: readonly Node[] | undefined, target: WriteTarget, isUnfiltered = false): void {
  const { tenant, place } = target;
  const assignments = visitColumnList(unwrapAll(list, 'ResTarget'), target);
  assignments.forEach(({ name, val, location }, index) => {
    const multiple = unwrap(val, 'MultiAssignRef');
    if (!multiple) {
      walk(val, place);
      if (tenant && name === tenant.column.name) {
        const span = assignedValue(place.text.tokens, location);
        guardTenantValue(required(val), span, tenant, place);
        if (isUnfiltered) {
          place.text.wrap(span, sql`CASE WHEN ${required(targetFilter(target))} THEN `, ` ELSE ${failure(tenant)} END`);
        }
      }
    } else if (multiple.colno === 1) {
      // Each column of `(a, b) = value` carries a copy of the value.
      const names = assignments.slice(index, index + (multiple.ncolumns ?? 0)).map((column) => required(column.name));
      if (!tenant || !names.includes(tenant.column.name)) walk(multiple.source, place);
      else if (!isUnfiltered) guardMultiple(names, multiple, tenant, place);
      else unsupported(`with WHERE CURRENT OF, tenant column "${tenant.column.name}" must be set by itself`);
    }
  });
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

function guardMultiple(names: readonly string[], { source }: MultiAssignRef, tenant: TenantColumn, place: Place): void {
  const { text, draft } = place;
  const checkCount = (count: number) => {
    if (count !== names.length) refuse('syntax', '42601', 'number of columns does not match number of values');
  };

  const row = unwrap(source, 'RowExpr');
  if (row && !row.args?.some(isStar)) {
    const values = row.args ?? [];
    walk(values, place);
    checkCount(values.length);
    listItems(text.tokens, text.tokens.seek(text.tokens.at(row.location), '(')).forEach((span, index) => {
      if (names[index] === tenant.column.name) guardTenantValue(required(values[index]), span, tenant, place);
    });
    return;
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
}
