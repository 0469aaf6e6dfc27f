import type { ResTarget, SelectStmt } from '@pgsql/types';
import { isUntyped, itemsOf, unwrap, unwrapAll } from '../../sql/ast.js';
import { quoteQualified } from '../../sql/quote.js';
import { spanOf } from '../../sql/tokens.js';
import { intervalFields } from '../names/types.js';
import { targetColumns } from '../query/output-columns.js';
import type { Query } from '../query/select.js';
import type { Target } from './target.js';

/**
 * In INSERT … SELECT, a string, NULL or parameter in the select list takes its target column's type. Inside a
 * subquery it would become text, so it gets a cast. The cast has no length: the assignment still checks that.
 */
export function typeUntypedValues(
  select: SelectStmt,
  { level }: Query,
  listed: readonly ResTarget[],
  names: readonly string[],
  { relation, place: { text } }: Target,
): void {
  const types = new Map(
    relation.columns.map((column) => [column.name, quoteQualified(column.baseType) + intervalFields(column)]),
  );
  const lists = select.valuesLists?.map((row) => itemsOf(row).map((val): ResTarget => ({ val }))) ?? [
    unwrapAll(select.targetList, 'ResTarget'),
  ];
  for (const items of lists) {
    const widths = items
      .map((item) => targetColumns(item, level))
      .map((made) => (made.complete ? made.names.length : NaN));
    columnIndexes(widths, names.length).forEach((column, index) => {
      const value = items[index]?.val;
      const type = listed[column]?.indirection ? undefined : types.get(names[column] ?? '');
      if (!type || !isUntyped(value)) return;
      const { location } = unwrap(value, 'A_Const') ?? unwrap(value, 'ParamRef') ?? {};
      text.append(spanOf(text.tokens.at(location)), `::${type}`);
    });
  }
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
