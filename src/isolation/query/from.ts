import type { Alias, JoinExpr, Node, RangeFunction, RangeSubselect } from '@pgsql/types';
import { itemsOf, kindOf, required, stringsOf, unwrap } from '../../sql/ast.js';
import { TOO_COMPLEX } from '../../sql/parser.js';
import { useOperator } from '../functions/operators.js';
import { refuse } from '../refused.js';
import { readSystemFunction } from '../system/system-functions.js';
import { encloseFunction } from '../unseen/function-rows.js';
import { leaveToPostgres, noteNamed } from '../unseen/unseen.js';
import { noteNamesakes } from './aliases.js';
import type { Origins } from './exposure.js';
import { functionColumns, isParallelUnnest } from './function-columns.js';
import type { Level } from './level.js';
import {
  exactly,
  implicitName,
  joinColumns,
  type LazyColumns,
  lazily,
  renamed,
  UNKNOWN_COLUMNS,
} from './output-columns.js';
import { type FromItem, nameItem } from './place.js';
import type { InQuery } from './resolve.js';
import { visitSelect } from './select.js';
import { visitTable } from './table-read.js';
import { descend, refuseNode, walk } from './walk.js';

/** Far more than Postgres could plan. It bounds the search for a column's table. */
const MAX_ITEMS = 1000;

/** Walks a FROM or USING list, and gives the place's level with its items added. */
export function visitFrom(items: readonly Node[] | undefined, place: InQuery): Level {
  if (items && items.length > MAX_ITEMS) refuse('too_large', '54000', TOO_COMPLEX);
  let { level } = place;
  for (const item of items ?? []) level = level.with(visitItem(item, { ...place, level }));
  noteNamesakes(level, place.draft);
  return level;
}

function visitItem(node: Node, place: InQuery): FromItem {
  return nameItem(
    descend(place, () => describeItem(node, place)),
    place.draft,
  );
}

/** Every kind of node that may stand in FROM. */
function describeItem(node: Node, place: InQuery): FromItem {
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

/** Each column of a function in FROM may hold any of its arguments. */
function originsIn(visit: () => void, { draft, level }: InQuery): Origins {
  const origins = [{ depth: level.query.depth, references: draft.exposure.gather(visit), isStrict: true }];
  return () => origins;
}

function visitJoin(join: JoinExpr, place: InQuery): FromItem {
  const { level, draft } = place;
  const left = visitItem(required(join.larg), place);
  // A lateral item on the right sees the left side.
  const right = visitItem(required(join.rarg), { ...place, level: level.with(left) });
  const sides = [left, right];
  const inside = level.only(left, right);
  if (join.alias) noteNamesakes(inside, draft);
  walk(join.quals, { ...place, level: inside });

  const using = stringsOf(join.usingClause);
  if (join.isNatural || join.usingClause) useOperator(['='], { left: 'typed', right: 'typed' }, undefined, place);
  for (const name of using) draft.reach.mentioned.add(name);
  if (join.isNatural || join.alias?.colnames) draft.reach.usesWholeRows = true;
  if (join.isNatural || join.alias?.colnames) leaveToPostgres(sides);
  for (const name of using) noteNamed(name, sides);
  for (const column of join.isNatural ? [undefined] : using) {
    for (const side of sides) draft.exposure.test(side, column);
  }
  if (join.jointype === 'JOIN_RIGHT' || join.jointype === 'JOIN_FULL') draft.exposure.raise(left, 'nullable');
  if (join.jointype === 'JOIN_LEFT' || join.jointype === 'JOIN_FULL') draft.exposure.raise(right, 'nullable');

  const columns = lazily(() => joinColumns(join, left.columns(), right.columns()));
  const merged = {
    has: (name: string) =>
      join.isNatural ? sides.every((side) => side.columns().names.includes(name)) : using.includes(name),
    sides: join.jointype === 'JOIN_FULL' ? sides : [join.jointype === 'JOIN_RIGHT' ? right : left],
  };
  const usingAlias = join.join_using_alias && {
    ...aliased(join.join_using_alias, undefined, () => exactly(using)),
    sides,
  };
  return {
    ...aliased(join.alias, undefined, columns),
    sides,
    ...((join.isNatural || using.length > 0) && { merged }),
    renamesColumns: join.alias?.colnames !== undefined,
    locks: sides.flatMap((side) => side.locks ?? []),
    ...(usingAlias && { usingAlias: nameItem(usingAlias, draft) }),
  };
}

function visitSubquery({ subquery, lateral, alias }: RangeSubselect, place: InQuery): FromItem {
  const inside = lateral ? place : { ...place, level: place.level.only() };
  const { columns, locks, origins } = visitSelect(required(unwrap(subquery, 'SelectStmt')), inside, 'inner');
  return { ...aliased(alias, undefined, columns), locks, origins };
}

function visitFunctions(range: RangeFunction, place: InQuery): FromItem {
  const functions = (range.functions ?? []).map(itemsOf);
  const standIn = readSystemFunction(range, place);
  if (standIn) return aliased(range.alias, implicitName(functions[0]?.[0]), standIn);
  const origins = originsIn(() => {
    for (const [call, definitions] of functions) {
      walk(isParallelUnnest(call, definitions) ? unwrap(call, 'FuncCall')?.args : call, place);
      walk(definitions, place);
    }
  }, place);
  walk(range.coldeflist, place);
  const name = implicitName(functions[0]?.[0]);
  const enclosed = encloseFunction(range, name, place);
  const columns = lazily(() => enclosed ?? functionColumns(range, place.draft.scope));
  const item = aliased(range.alias, name, columns);
  return { ...item, origins, hasUnknownName: item.name === undefined };
}
