import type { InsertStmt, Node, ResTarget, SelectStmt } from '@pgsql/types';
import { isStar, itemsOf, required, unwrap, unwrapAll } from '../../sql/ast.js';
import { listItems, tableSpan, valuesRows } from '../../sql/extents.js';
import { quoteIdentifier } from '../../sql/quote.js';
import { sql } from '../../sql/splicer.js';
import { type Span, spanOf } from '../../sql/tokens.js';
import { type TenantColumn, tenantHole } from '../guards/tenant-column.js';
import { isUncatalogued } from '../names/pending.js';
import { visitWith } from '../query/ctes.js';
import type { Columns, LazyColumns } from '../query/output-columns.js';
import type { Place } from '../query/place.js';
import { type Query, visitSelect } from '../query/select.js';
import { descend, expectOnly } from '../query/walk.js';
import { refuse, unsupported } from '../refused.js';
import { refuseHiddenWrite } from '../roles/hidden-columns.js';
import { visitColumnList } from './assignments.js';
import { visitOnConflict } from './changes.js';
import { visitReturning } from './returning.js';
import { rowSource } from './row-source.js';
import { destinationColumn, noteAssigned, visitTarget, type WriteTarget } from './target.js';
import { guardTenantValue } from './tenant-value.js';
import { typeUntypedValues } from './untyped-values.js';

const FIELDS = new Set<keyof InsertStmt>([
  'withClause',
  'relation',
  'cols',
  'override',
  'selectStmt',
  'onConflictClause',
  'returningClause',
]);

export function visitInsert(insert: InsertStmt, outside: Place): LazyColumns {
  expectOnly(insert, FIELDS);
  const place = visitWith(insert.withClause, outside);
  const updates = insert.onConflictClause?.action === 'ONCONFLICT_UPDATE';
  const target = visitTarget(required(insert.relation), updates ? ['insert', 'update'] : ['insert'], place);
  const listed = insert.cols && visitColumnList(unwrapAll(insert.cols, 'ResTarget'), target);
  const select = insert.selectStmt && required(unwrap(insert.selectStmt, 'SelectStmt'));
  const source = select && { select, listed, query: descend(place, () => visitSelect(select, place, 'final')) };
  if (source && !insert.cols)
    noteAssigned(
      target.relation.columns.map(({ name }) => name),
      target,
    );

  const { tenant } = target;
  checkOverride(insert.override, target);
  if (tenant && source) guardRows(insert, source, tenant, target);
  else if (tenant) {
    const column = quoteIdentifier(tenant.column.name);
    place.text.replace(sourceSpan(insert, place), sql`(${column}) VALUES (${tenantHole(tenant, place.draft)})`);
  } else if (source && (target.item.standIn || target.item.unseen)) {
    writeColumnList(insert, givenColumns(listed, source.query.columns(), target), undefined, place);
  }
  if (insert.onConflictClause) visitOnConflict(insert.onConflictClause, target);
  return visitReturning(insert.returningClause, target, true);
}

export function checkOverride(override: InsertStmt['override'], { tenant }: WriteTarget): void {
  if (tenant && override === 'OVERRIDING_USER_VALUE' && tenant.column.generated !== 'no') {
    unsupported(`OVERRIDING USER VALUE would let Postgres choose tenant column "${tenant.column.name}"`);
  }
}

/** The VALUES list, query or DEFAULT VALUES. */
function sourceSpan({ relation, cols, override, onConflictClause }: InsertStmt, { text: { tokens } }: Place): Span {
  let first = tableSpan(tokens, required(relation)).last + 1;
  if (cols) first = tokens.partner(first) + 1;
  if (override !== 'OVERRIDING_NOT_SET') first = tokens.seek(first, 'value') + 1;
  const after = onConflictClause ? tokens.at(onConflictClause.location) : tokens.seek(first, 'returning');
  return spanOf(first, after - 1);
}

interface RowsGiven {
  readonly select: SelectStmt;
  readonly listed: readonly ResTarget[] | undefined;
  readonly query: Query;
}

function guardRows(
  insert: InsertStmt,
  { select, listed, query }: RowsGiven,
  tenant: TenantColumn,
  target: WriteTarget,
): void {
  const { place } = target;
  const { text, draft } = place;
  const given = query.columns();
  const names = givenColumns(listed, given, target);
  const omitted = !names.includes(tenant.column.name);
  writeColumnList(insert, names, omitted ? tenant.column.name : undefined, place);

  const span = sourceSpan(insert, place);
  const hole = tenantHole(tenant, draft);
  const rows = plainRows(select);
  if (!rows) {
    typeUntypedValues(select, query, unwrapAll(insert.cols, 'ResTarget'), names, target);
    const { selectList, before, after } = rowSource(names, given, tenant, draft);
    const added = omitted ? [names.length > 0 ? ', ' : '', hole] : '';
    text.wrap(span, sql`SELECT ${selectList}${added} FROM ${before}`, after);
    return;
  }

  valuesRows(text.tokens, span.first).forEach((opening, row) => {
    const values = required(rows[row]);
    if (values.length !== names.length) refuse('syntax', '42601', 'VALUES lists must all be the same length');
    if (omitted) text.append(spanOf(opening, text.tokens.partner(opening) - 1), sql`, ${hole}`);
    else {
      listItems(text.tokens, opening).forEach((item, index) => {
        if (names[index] === tenant.column.name) guardTenantValue(required(values[index]), item, tenant, place);
      });
    }
  });
}

/** The rows of a VALUES list that stands alone and has one item for each value. Anything else is a query. */
function plainRows(select: SelectStmt): Node[][] | undefined {
  if (Object.keys(select).some((clause) => !['valuesLists', 'op', 'limitOption'].includes(clause))) return undefined;
  const rows = select.valuesLists?.map(itemsOf);
  return rows?.some((values) => values.some(isStar)) ? undefined : rows;
}

/** The columns that the client gives values for. Without a list, and unable to count the values, assume all. */
export function givenColumns(listed: readonly ResTarget[] | undefined, given: Columns, target: WriteTarget): string[] {
  if (!listed && !target.redirect && isUncatalogued(target.relation)) {
    unsupported(`a write to "${target.relation.name}" needs a column list until the transaction that changed it ends`);
  }
  const all = (listed?.map(({ name }) => name) ?? target.item.columns().names).map((name) => required(name));
  const count = given.complete ? given.names.length : all.length;
  if (count > all.length) refuse('syntax', '42601', 'INSERT has more expressions than target columns');
  if (listed && count < all.length) refuse('syntax', '42601', 'INSERT has more target columns than expressions');
  const names = listed ? all : all.slice(0, count).map((name) => destinationColumn(name, target));
  refuseHiddenWrite(target.relation, names, target.place.draft.scope);
  return names;
}

/** The list is always spelt out, so that a change to the table cannot shift another value into the tenant column. */
function writeColumnList(insert: InsertStmt, names: readonly string[], added: string | undefined, { text }: Place) {
  const table = tableSpan(text.tokens, required(insert.relation));
  const extra = added === undefined ? [] : [added];
  if (!insert.cols) text.append(table, ` (${[...names, ...extra].map(quoteIdentifier).join(', ')})`);
  else if (added !== undefined) {
    text.append(spanOf(table.last + 1, text.tokens.partner(table.last + 1) - 1), `, ${quoteIdentifier(added)}`);
  }
}
