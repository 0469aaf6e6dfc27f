// What a statement in a body does today, and would not once some tables have the tenant column last and in their keys.
import type { InsertStmt, Node, RangeVar, SelectStmt } from '@pgsql/types';
import type { Relation } from '../catalog/catalog.js';
import { isStar, itemsOf, someNode, unwrap, unwrapAll } from '../sql/ast.js';
import { tablesIn } from './dependants.js';

export interface Surroundings {
  find(table: RangeVar): Relation | undefined;
  gainsColumn(relation: Relation | undefined): boolean;
  /** The table whose trigger runs the body. */
  readonly triggeredBy: Relation | undefined;
}

const pathOf = (node: Node | undefined) =>
  (unwrap(node, 'ColumnRef')?.fields ?? []).map((field) => unwrap(field, 'String')?.sval);

const nameOf = ({ alias, relname }: RangeVar) => alias?.aliasname ?? relname;

/** For each value that a statement gives, the table whose star stands there: null for a plain one, undefined if unknown. */
function outputsOf(statement: Node | undefined, around: Surroundings): (Relation | null | undefined)[] {
  let query: SelectStmt & InsertStmt = Object.values(statement ?? {})[0] ?? {};
  while (query.larg) query = query.larg;
  const { valuesLists, targetList, returningClause, relation, fromClause = [] } = query;
  const from = relation ? [{ RangeVar: relation }] : fromClause;
  const listed = unwrapAll(relation ? returningClause?.exprs : targetList, 'ResTarget').map(({ val }) => val);
  return (valuesLists ? itemsOf(valuesLists[0]) : listed).flatMap((value) => {
    if (!isStar(value)) return [null];
    const name = pathOf(unwrap(value, 'A_Indirection')?.arg).at(-1) ?? pathOf(value).at(-2);
    const tables = from.flatMap(tablesIn).filter((table) => name === undefined || nameOf(table) === name);
    if (tables.length > 0) return tables.map(around.find);
    return [name === 'new' || name === 'old' ? around.triggeredBy : undefined];
  });
}

const SPELL_OUT = 'List the columns instead.';

function insertHazard({ relation = {}, cols, selectStmt }: InsertStmt, around: Surroundings): string | undefined {
  const outputs = outputsOf(selectStmt, around);
  const grown = outputs.findIndex((table) => table && around.gainsColumn(table));
  if (grown < 0) return undefined;
  const target = around.find(relation);
  const width = outputs.reduce((sum, table) => sum + (table === null ? 1 : (table?.columns.length ?? NaN)), 0);
  const linesUp =
    !cols && around.gainsColumn(target) && grown === outputs.length - 1 && width === target?.columns.length;
  if (linesUp) return undefined;
  return `It inserts all columns of ${outputs[grown]?.name} into ${relation.relname}, where the tenant column would not line up. ${SPELL_OUT}`;
}

function groupingHazard({ groupClause = [], fromClause = [], targetList }: SelectStmt, around: Surroundings) {
  const shown = unwrapAll(targetList, 'ResTarget').map(({ val }) => val);
  const keys = groupClause.map((key) => shown[(unwrap(key, 'A_Const')?.ival?.ival ?? 0) - 1] ?? key);
  for (const table of fromClause.flatMap(tablesIn)) {
    const relation = around.find(table);
    if (!relation?.primaryKey.length || !around.gainsColumn(relation)) continue;
    const columnsIn = (nodes: readonly (Node | undefined)[]) =>
      nodes.map(pathOf).flatMap((path) => {
        if (path.length === 0 || (path.length > 1 && path.at(-2) !== nameOf(table))) return [];
        return relation.columns.map(({ name }) => name).filter((name) => (path.at(-1) ?? name) === name);
      });
    const grouped = columnsIn(keys);
    const isGrouped = (name: string) => grouped.includes(name);
    if (relation.primaryKey.every(isGrouped) && !columnsIn(shown).every(isGrouped))
      return `It groups by the primary key of ${relation.name}, which will be wider. Group by all the columns that it selects.`;
  }
  return undefined;
}

export function hazardsOf(statement: Node, around: Surroundings): string[] {
  const found: (string | undefined)[] = [];
  someNode(statement, (node) => {
    if ('InsertStmt' in node) found.push(insertHazard(node.InsertStmt, around));
    if ('SelectStmt' in node) found.push(groupingHazard(node.SelectStmt, around));
    return false;
  });
  return found.filter((hazard) => hazard !== undefined);
}

/** For a statement whose rows are the routine's result, which may be the rows of a table. */
export function resultHazard(statement: Node, result: Relation | undefined, around: Surroundings): string | undefined {
  const outputs = outputsOf(statement, around);
  const grown = outputs.find((table) => table && around.gainsColumn(table));
  if (!around.gainsColumn(result))
    return grown ? `It returns all columns of ${grown.name}, which will be one too many. ${SPELL_OUT}` : undefined;
  const isListed = outputs.length > 1 && outputs.every((table) => table === null);
  if (isListed) return `It returns rows of ${result?.name} but lists their columns, which will be one too few.`;
  const isNatural = someNode(statement, (node) => unwrap(node, 'JoinExpr')?.isNatural === true);
  return grown && isNatural ? 'Its NATURAL join would move the tenant column. Join with USING.' : undefined;
}
