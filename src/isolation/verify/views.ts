import type { RangeVar } from '@pgsql/types';
import type { Relation } from '../../catalog/catalog.js';
import { unwrap, unwrapAll } from '../../sql/ast.js';
import { parse } from '../../sql/parser.js';
import { Source } from '../../sql/source.js';
import type { Scope } from '../scope.js';
import { demand, hasWrittenRule, type Requirement, relationNamed, requirementOf } from './requirements.js';

/** What a write's target needs. A view passes on the need of its one table, under the one name that it gives the column. */
export function targetRequirement(table: RangeVar, meetsRows: boolean, scope: Scope): Requirement {
  const view = relationNamed(table, scope);
  if (view?.kind !== 'view' || hasWrittenRule(view, scope)) {
    return requirementOf(table, meetsRows && table.inh === true, scope);
  }
  demand(view.definition && !view.rewritesWrites, `a write to "${view.name}" could do anything`);
  const select = unwrap(parse(new Source(view.definition))[0]?.stmt, 'SelectStmt') ?? {};
  const from = unwrap(select.fromClause?.[0], 'RangeVar');
  demand(from && !from.alias?.colnames && countTables(select) === 1, `"${view.name}" reads more than one table`);

  const needed = targetRequirement(from, meetsRows, scope);
  demand(needed !== 'linked', `a write to "${view.name}" would not follow its table's key`);
  if (typeof needed === 'string') return needed;
  const values = unwrapAll(select.targetList, 'ResTarget').map(({ val }) => unwrap(val, 'ColumnRef')?.fields?.at(-1));
  const [shown, again] = view.columns.filter((_, index) => unwrap(values[index], 'String')?.sval === needed.name);
  demand(shown && !again, `"${view.name}" does not show the tenant column exactly once`);
  return { ...needed, name: shown.name };
}

/** The table that a write to this name changes. */
export function tableWritten(table: RangeVar, scope: Scope): Relation | undefined {
  const relation = relationNamed(table, scope);
  if (relation?.kind !== 'view' || hasWrittenRule(relation, scope)) return relation;
  const select = unwrap(parse(new Source(relation.definition ?? ''))[0]?.stmt, 'SelectStmt');
  return tableWritten(unwrap(select?.fromClause?.[0], 'RangeVar') ?? {}, scope);
}

function countTables(value: unknown): number {
  if (typeof value !== 'object' || value === null) return 0;
  const children = Object.entries(value).filter(([field]) => field !== 'lockedRels');
  return children.reduce((count, [, child]) => count + countTables(child), 'relname' in value ? 1 : 0);
}
