import type { Node, RangeFunction } from '@pgsql/types';
import { firstLocation, itemsOf, required } from '../../sql/ast.js';
import { quoteIdentifier } from '../../sql/quote.js';
import { spanOf } from '../../sql/tokens.js';
import { seenColumns } from '../guards/seen-columns.js';
import { type Columns, exactly } from '../query/output-columns.js';
import type { Place } from '../query/place.js';
import { need, refuseForm, rowValueOf } from './row-values.js';

/** Puts a subquery without the tenant column around a function in FROM that gives a table's rows. Gives its columns. */
export function encloseFunction(range: RangeFunction, name: string | undefined, place: Place): Columns | undefined {
  const calls = (range.functions ?? []).map((each): Node => required(itemsOf(each)[0]));
  const [value] = calls.flatMap((call) => rowValueOf(call) ?? []);
  if (!value || value.isArray) return undefined;
  need(value, 'type');
  if (place.views || range.coldeflist) return undefined;
  const { text, draft } = place;
  const { tokens } = text;
  const [call, another] = calls;
  if (!call || another) refuseForm({}, value, place);
  let first = tokens.at(firstLocation(call));
  let last = tokens.partner(tokens.seek(first, '('));
  if (range.is_rowsfrom) [first, last] = [first - 3, last + 1];
  if (range.ordinality) last += 2;

  const names = seenColumns(value.relation, draft.scope).map((column) => column.name);
  if (range.ordinality) names.push('ordinality');
  const list = names.map(quoteIdentifier).join(', ');
  const alias = range.alias ? '' : ` ${quoteIdentifier(name ?? value.relation.name)}`;
  text.wrap(spanOf(first, last), `${range.lateral ? '' : 'LATERAL '}(SELECT ${list} FROM `, ` _pw_rows)${alias}`);
  return exactly(names);
}
