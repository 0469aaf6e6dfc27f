import type { MergeWhenClause, Node } from '@pgsql/types';
import { isStar, required, unwrap, unwrapAll } from '../../sql/ast.js';
import { listItems } from '../../sql/extents.js';
import { quoteIdentifier } from '../../sql/quote.js';
import { commaSeparated, sql } from '../../sql/splicer.js';
import { type Span, spanOf } from '../../sql/tokens.js';
import { type TenantColumn, tenantHole } from '../guards/tenant-column.js';
import { isUncatalogued } from '../names/pending.js';
import { concatenated, targetColumns } from '../query/output-columns.js';
import type { InQuery } from '../query/resolve.js';
import { walk } from '../query/walk.js';
import { unsupported } from '../refused.js';
import { visitColumnList } from './assignments.js';
import { checkOverride, givenColumns } from './insert.js';
import { noteAssigned, type WriteTarget } from './target.js';
import { guardTenantValue, serverCheck } from './tenant-value.js';

/** `action` is `INSERT [(columns)] [OVERRIDING …] VALUES (…)` or `INSERT DEFAULT VALUES`. */
export function visitMergeInsert(clause: MergeWhenClause, action: Span, source: InQuery, target: WriteTarget): void {
  const { text, draft } = source;
  const { tenant } = target;
  const { values } = clause;
  const listed = clause.targetList && visitColumnList(unwrapAll(clause.targetList, 'ResTarget'), target);
  walk(values, source);
  checkOverride(clause.override, target);
  if (!values) {
    if (!tenant) return;
    const row = sql`(${quoteIdentifier(tenant.column.name)}) VALUES (${tenantHole(tenant, draft)})`;
    text.replace(spanOf(action.first + 1, action.last), row);
    return;
  }

  if (isUncatalogued(target.relation) && !tenant) {
    noteAssigned([], target);
    return;
  }
  const widths = values.map((val) => targetColumns({ val }, source.level));
  const names = givenColumns(listed, concatenated(widths), target);
  noteAssigned(names, target);
  const opening = text.tokens.partner(action.last);
  const omitted = tenant && !names.includes(tenant.column.name) ? tenant : undefined;
  // It goes first, where no `*` can shift it.
  const added = omitted ? `${quoteIdentifier(omitted.column.name)}, ` : '';
  if (listed) text.append(spanOf(action.first + 1), added);
  else text.append(spanOf(action.first), ` (${added}${names.map(quoteIdentifier).join(', ')})`);
  if (omitted) text.append(spanOf(opening), sql`${tenantHole(omitted, draft)}, `);
  if (!tenant || omitted) return;

  let column = 0;
  listItems(text.tokens, opening).forEach((span, index) => {
    const value = required(values[index]);
    if (isStar(value)) column += spellOut(value, span, names.slice(column), tenant, source);
    else if (names[column++] === tenant.column.name) guardTenantValue(value, span, tenant, source);
  });
}

/** Replaces `source.*`, whose values are bound for the first of `names`, and gives their number. */
function spellOut(star: Node, span: Span, names: readonly string[], tenant: TenantColumn, source: InQuery): number {
  const { names: columns, complete } = targetColumns({ val: star }, source.level);
  if (!complete || columns.includes(undefined)) {
    unsupported(`the proxy cannot tell which value is for tenant column "${tenant.column.name}"`, {
      hint: 'List the values instead of using *.',
    });
  }
  const item = unwrap(unwrap(star, 'ColumnRef')?.fields?.at(-2), 'String')?.sval;
  const [before, after] = serverCheck(tenant, source.draft);
  const values = columns.map((name, index) => {
    const value = [item, name].flatMap((part) => (part === undefined ? [] : quoteIdentifier(part))).join('.');
    return names[index] === tenant.column.name ? [before, value, after] : value;
  });
  source.text.replace(span, commaSeparated(values));
  return values.length;
}
