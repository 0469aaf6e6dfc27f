import type { ResTarget } from '@pgsql/types';
import { required, someNode, unwrap, unwrapAll } from '../../sql/ast.js';
import { quoteIdentifier } from '../../sql/quote.js';
import { type Sql, sql } from '../../sql/splicer.js';
import { type Span, spanOf } from '../../sql/tokens.js';
import { Level } from '../query/level.js';
import { exactly } from '../query/output-columns.js';
import { AS_RESULT, nameItem, type Place, type StandIn } from '../query/place.js';
import { SYSTEM_COLUMNS } from '../query/resolve.js';
import { descend, walk } from '../query/walk.js';
import { hiddenColumns, nullFor } from '../roles/hidden-columns.js';
import { blamingView, unfold } from './definition.js';
import { columnBeneath, type Layer, namesBelow, tableBeneath } from './layers.js';
import { onlyWhere } from './references.js';

/** The top view's row, computed from the table's row that `qualifier` names. */
export function viewRow(layers: readonly Layer[], qualifier: string, exists?: string): StandIn {
  const { view, select } = required(layers[0]);
  const names = view.columns.map(({ name }) => name);
  return {
    names,
    beneath: [...tableBeneath(layers).columns.map(({ name }) => name), ...SYSTEM_COLUMNS],
    column(name, place) {
      const target = unwrapAll(select.targetList, 'ResTarget')[names.indexOf(name)];
      if (!target) return undefined;
      const plain = columnBeneath(layers, name);
      if (plain !== undefined) return tableColumn(layers, qualifier, plain, place);
      return onlyWhere(exists, evaluate(layers, valueSpan(required(layers[0]), target), qualifier, place));
    },
  };
}

/** What a row of the table must meet to be in the top view. */
export function viewConditions(layers: readonly Layer[], qualifier: string, place: Place): Sql[] {
  return layers.flatMap((layer, depth) => {
    const { select, source, from } = layer;
    const valueAt = (span: Span, at: Place) => evaluate(layers.slice(depth), span, qualifier, at);
    // The catalog does not say which functions return sets, which make a view read-only. Here Postgres rejects them.
    const conditions = unwrapAll(select.targetList, 'ResTarget')
      .filter(({ val }) => someNode(val, (node) => 'FuncCall' in node))
      .map((target) => sql`(true OR ${valueAt(valueSpan(layer, target), { ...place, ...AS_RESULT })} IS NULL)`);
    if (!select.whereClause) return conditions;
    const first = source.tokens.seek(source.tokens.at(from.location), 'where') + 1;
    return [...conditions, valueAt(spanOf(first, source.tokens.seek(first, 'order', 'for') - 1), place)];
  });
}

function valueSpan({ source: { tokens } }: Layer, { location, name }: ResTarget): Span {
  const first = tokens.at(location);
  return spanOf(first, tokens.seek(first, ',', 'from') - (name === undefined ? 1 : 3));
}

function tableColumn(layers: readonly Layer[], qualifier: string, name: string, { draft }: Place): Sql {
  const table = tableBeneath(layers);
  draft.reach.mentioned.add(name);
  if (hiddenColumns(table, draft.scope).includes(name)) return nullFor(table, name);
  return `${qualifier}.${quoteIdentifier(name)}`;
}

/** An expression of the top view's definition, checked and guarded as the client's own would be. */
function evaluate(layers: readonly Layer[], span: Span, qualifier: string, place: Place): Sql {
  const { view, source, from } = required(layers[0]);
  const expression = source.slice(source.tokens.start(span.first), source.tokens.end(span.last));
  return blamingView(view, undefined, place, () => {
    const { select, inside } = unfold(view, place, `SELECT (${expression})`);
    inside.text.replace(spanOf(0), '');
    const standIn = rowBelow(layers, qualifier);
    const item = {
      name: from.alias?.aliasname ?? from.relname,
      columns: () => exactly(standIn.names),
      standIn,
      rows: qualifier,
    };
    const level = Level.within(undefined, nameItem(item, place.draft));
    const value = unwrap(select.targetList?.[0], 'ResTarget')?.val;
    descend(place, () => walk(value, { ...inside, level, seesStandIn: true }));
    return inside.text;
  });
}

function rowBelow(layers: readonly Layer[], qualifier: string): StandIn {
  const layer = required(layers[0]);
  const names = namesBelow(layer);
  const lower = layers.length > 1 ? viewRow(layers.slice(1), qualifier) : undefined;
  return {
    names,
    beneath: [],
    column(written, place) {
      const name = layer.below.columns[names.indexOf(written)]?.name;
      if (lower) return name === undefined ? undefined : lower.column(name, place);
      return name !== undefined || SYSTEM_COLUMNS.has(written)
        ? tableColumn(layers, qualifier, name ?? written, place)
        : undefined;
    },
  };
}
