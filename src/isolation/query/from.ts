import type { Alias, JoinExpr, Node, RangeFunction, RangeSubselect } from '@pgsql/types';
import { itemsOf, kindOf, required, stringsOf, unwrap } from '../../sql/ast.js';
import { TOO_COMPLEX } from '../../sql/parser.js';
import { useOperator } from '../functions/operators.js';
import { refuse } from '../refused.js';
import { functionColumns, isParallelUnnest } from './function-columns.js';
import {
  exactly,
  implicitName,
  joinColumns,
  type LazyColumns,
  lazily,
  renamed,
  UNKNOWN_COLUMNS,
} from './output-columns.js';
import { type FromItem, type Level, nameItem, type Place } from './place.js';
import { visitSelect } from './select.js';
import { visitTable } from './table-read.js';
import { descend, refuseNode, walk } from './walk.js';

/** Far more than Postgres could plan. It bounds the search for a column's table. */
const MAX_ITEMS = 1000;

type FromPlace = Place & { readonly level: Level };

/** Walks a FROM or USING list, adding its items to the place's level. */
export function visitFrom(items: readonly Node[] | undefined, place: FromPlace): void {
  if (items && items.length > MAX_ITEMS) refuse('too_large', '54000', TOO_COMPLEX);
  for (const item of items ?? []) place.level.roots.push(visitItem(item, place));
}

function visitItem(node: Node, place: FromPlace): FromItem {
  const item = descend(place, () => describeItem(node, place));
  return nameItem(item, place.level, place.draft);
}

/** Every kind of node that may stand in FROM. */
function describeItem(node: Node, place: FromPlace): FromItem {
  if ('RangeVar' in node) return visitTable(node.RangeVar, undefined, place);
  if ('RangeTableSample' in node) {
    return visitTable(required(unwrap(node.RangeTableSample.relation, 'RangeVar')), node.RangeTableSample, place);
  }
  if ('JoinExpr' in node) return visitJoin(node.JoinExpr, place);
  if ('RangeSubselect' in node) return visitSubquery(node.RangeSubselect, place);
  if ('RangeFunction' in node) return visitFunctions(node.RangeFunction, place);
  if ('RangeTableFunc' in node || 'JsonTable' in node) {
    walk(node, place);
    const [{ alias }, name] = 'JsonTable' in node ? [node.JsonTable, 'json_table'] : [node.RangeTableFunc, 'xmltable'];
    return aliased(alias, name, () => UNKNOWN_COLUMNS);
  }
  return refuseNode(kindOf(node));
}

function aliased(alias: Alias | undefined, name: string | undefined, columns: LazyColumns): FromItem {
  return { name: alias?.aliasname ?? name, columns: renamed(columns, alias?.colnames) };
}

function visitJoin(join: JoinExpr, place: FromPlace): FromItem {
  const { level, draft } = place;
  const left = visitItem(required(join.larg), place);
  // A lateral item on the right sees the left side.
  level.roots.push(left);
  const right = visitItem(required(join.rarg), place);
  level.roots.pop();

  const sides = [left, right];
  walk(join.quals, { ...place, level: { ...level, roots: sides } });
  const using = stringsOf(join.usingClause);
  if (join.isNatural || join.usingClause) useOperator(['='], { left: 'typed', right: 'typed' }, undefined, place);
  for (const name of using) draft.reach.mentioned.add(name);
  if (join.isNatural || join.alias?.colnames) draft.reach.usesWholeRows = true;
  if (join.join_using_alias)
    nameItem(
      aliased(join.join_using_alias, undefined, () => exactly(using)),
      level,
      draft,
    );

  const columns = lazily(() => joinColumns(join, left.columns(), right.columns()));
  const item = { ...aliased(join.alias, undefined, columns), locks: sides.flatMap((side) => side.locks ?? []) };
  if (!join.alias) return { ...item, sides };
  for (const side of sides) forget(side, level);
  return item;
}

/** A join's alias hides the names inside it. */
function forget(item: FromItem, level: Level): void {
  const namesakes = level.byName.get(item.name ?? '');
  namesakes?.splice(namesakes.lastIndexOf(item), 1);
  for (const side of item.sides ?? []) forget(side, level);
}

function visitSubquery({ subquery, lateral, alias }: RangeSubselect, place: FromPlace): FromItem {
  const inside = lateral ? place : { ...place, level: place.level.outer };
  const { columns, locks } = visitSelect(required(unwrap(subquery, 'SelectStmt')), inside, 'inner');
  return { ...aliased(alias, undefined, columns), locks };
}

function visitFunctions(range: RangeFunction, place: FromPlace): FromItem {
  const functions = (range.functions ?? []).map(itemsOf);
  for (const [call, definitions] of functions) {
    walk(isParallelUnnest(call, definitions) ? unwrap(call, 'FuncCall')?.args : call, place);
    walk(definitions, place);
  }
  walk(range.coldeflist, place);
  const columns = lazily(() => functionColumns(range, place.draft.scope));
  const item = aliased(range.alias, implicitName(functions[0]?.[0]), columns);
  // An item whose name is not known could be taken for any other, so no name in scope is certain any more.
  if (item.name === undefined) place.level.hasUnnamedItem = true;
  return item;
}
