import type { Node, ResTarget, SelectStmt } from '@pgsql/types';
import type { Column } from '../../catalog/catalog.js';
import { isUntyped, itemsOf, unwrap, unwrapAll } from '../../sql/ast.js';
import { quoteQualified } from '../../sql/quote.js';
import { spanOf } from '../../sql/tokens.js';
import { findType, intervalFields, typeByOid } from '../names/types.js';
import { targetColumns } from '../query/output-columns.js';
import type { Query } from '../query/select.js';
import type { Scope } from '../scope.js';
import type { WriteTarget } from './target.js';

/**
 * In INSERT … SELECT, a string, NULL or parameter in the select list takes its target column's type. Inside a
 * subquery it would become text, so it gets a cast. The cast has no length: the assignment still checks that.
 */
export function typeUntypedValues(
  select: SelectStmt,
  { level }: Query,
  listed: readonly ResTarget[],
  names: readonly string[],
  { relation, place: { text, draft } }: WriteTarget,
): void {
  const columns = new Map(relation.columns.map((column) => [column.name, column]));
  const lists = select.valuesLists?.map((row) => itemsOf(row).map((val): ResTarget => ({ val }))) ?? [
    unwrapAll(select.targetList, 'ResTarget'),
  ];
  for (const items of lists) {
    const widths = items
      .map((item) => targetColumns(item, level))
      .map((made) => (made.complete ? made.names.length : NaN));
    columnIndexes(widths, names.length).forEach((column, index) => {
      const value = items[index]?.val;
      const assigned = isUntyped(value) ? columns.get(names[column] ?? '') : undefined;
      const type = assigned && assignedType(assigned, listed[column]?.indirection ?? [], draft.scope);
      if (!type) return;
      const { location } = unwrap(value, 'A_Const') ?? unwrap(value, 'ParamRef') ?? {};
      text.append(spanOf(text.tokens.at(location)), `::${type}`);
    });
  }
}

/** The type of a column, or of the element that subscripts pick from it. The catalog does not name a type's fields. */
function assignedType(column: Column, steps: readonly Node[], scope: Scope): string | undefined {
  if (steps.length === 0) return quoteQualified(column.baseType) + intervalFields(column);
  if (!steps.every((step) => 'A_Indices' in step)) return undefined;
  const whole = findType({ ...column.baseType, position: undefined }, scope);
  const isSlice = steps.some((step) => unwrap(step, 'A_Indices')?.is_slice);
  if (isSlice || column.baseType.name === 'jsonb') return quoteQualified(column.baseType);
  const element = whole?.kind === 'array' ? typeByOid(whole.holds[0] ?? 0, scope) : undefined;
  // A cast to a domain would cut a value that is too long, and one to interval would lose the column's fields.
  return element && element.kind !== 'domain' && element.name !== 'interval' ? quoteQualified(element) : undefined;
}

/** Each item's first column, counted from whichever end has no item of unknown width (NaN) in the way. */
function columnIndexes(widths: readonly number[], total: number): number[] {
  const indexes: number[] = [];
  let fromStart = 0;
  for (const width of widths) {
    indexes.push(fromStart);
    fromStart += width;
  }
  let fromEnd = total;
  for (let index = widths.length - 1; Number.isNaN(indexes[index]); index -= 1) {
    fromEnd -= widths[index] ?? NaN;
    indexes[index] = fromEnd;
  }
  return indexes;
}
