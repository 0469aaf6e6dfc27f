import type { MergeWhenClause } from '@pgsql/types';
import { isStar, required, someNode, unwrap, unwrapAll } from '../../sql/ast.js';
import { assignedValue, listItems } from '../../sql/extents.js';
import type { Span } from '../../sql/tokens.js';
import { parseCondition } from '../roles/condition.js';
import { checkValue, refuseMerge } from './new-rows.js';
import { destinationColumn, type WriteTarget } from './target.js';

/** Checks the rows that one clause of a MERGE writes, on a server where MERGE has no RETURNING. */
export function checkMergedValues(clause: MergeWhenClause, action: Span, target: WriteTarget): void {
  const { relation, lineage, where, place } = target;
  const { tokens } = place.text;
  const inserts = clause.commandType === 'CMD_INSERT';
  if ((!lineage && where === undefined) || (!inserts && clause.commandType !== 'CMD_UPDATE')) return;

  const deciding = decidingColumns(target);
  const listed = unwrapAll(clause.targetList, 'ResTarget');
  const written = clause.targetList ? listed.map(({ name }) => name) : target.item.columns().names;
  const names = written.map((name) => destinationColumn(required(name), target));
  const decidingNames = deciding.map(({ name }) => name);
  const index = names.findIndex((name) => decidingNames.includes(name));
  if (deciding.some(({ generated }) => generated !== 'no')) refuseMerge(relation);
  if (!inserts && index < 0) return;

  const value = inserts ? clause.values?.[index] : listed[index]?.val;
  const [column, another] = deciding;
  if (!column || another || !value || clause.values?.some(isStar) || column.name === target.tenant?.column.name) {
    refuseMerge(relation);
  }
  if ('MultiAssignRef' in value) refuseMerge(relation);
  const span = inserts
    ? required(listItems(tokens, tokens.partner(action.last))[index])
    : assignedValue(tokens, listed[index]?.location);
  checkValue(value, span, column.name, target, place);
}

/** The columns that the table's conditions may read. */
function decidingColumns({ relation, lineage, where }: WriteTarget) {
  const condition = where === undefined ? undefined : parseCondition(where);
  const reads = (name: string) =>
    someNode(condition && 'expression' in condition ? condition.expression : undefined, (node) => {
      const [last, table] = (unwrap(node, 'ColumnRef')?.fields ?? [])
        .map((field) => unwrap(field, 'String')?.sval)
        .reverse();
      return last === name && (table ?? relation.name) === relation.name;
    });
  return relation.columns.filter(({ name }) => lineage?.steps[0]?.key.columns.includes(name) || reads(name));
}
