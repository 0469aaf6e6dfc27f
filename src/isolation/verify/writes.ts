import type {
  DeleteStmt,
  InsertStmt,
  MergeStmt,
  Node,
  RangeVar,
  SelectStmt,
  TruncateStmt,
  UpdateStmt,
} from '@pgsql/types';
import { itemsOf, required, unwrap, unwrapAll } from '../../sql/ast.js';
import { ownRoleOf, type Scope } from '../scope.js';
import { type Forms, hasOnly } from './forms.js';
import { grantOf } from './grants.js';
import { isLeftToRole } from './own-role.js';
import { demand, relationNamed, requirementOf } from './requirements.js';

export function verifyInsert(insert: InsertStmt, forms: Forms): void {
  const columns = unwrapAll(insert.cols, 'ResTarget').map(({ name }) => name);
  const select = unwrap(insert.selectStmt, 'SelectStmt') ?? {};
  const rows = select.valuesLists?.map(itemsOf) ?? [selectList(select)];
  demand(
    rows.every((values) => forms.fills(columns, values)),
    'an inserted row may not get the tenant id',
  );
  const { generated } = forms.column;
  demand(generated === 'no' || insert.override !== 'OVERRIDING_USER_VALUE', 'Postgres would ignore the tenant id');

  const conflict = insert.onConflictClause;
  if (!conflict || conflict.action === 'ONCONFLICT_NOTHING') return;
  const table = required(insert.relation);
  demand(table.alias?.aliasname !== 'excluded', 'the filter could mean the proposed row');
  demand(forms.filtersFirst(conflict.whereClause, table), 'ON CONFLICT is not filtered first');
  verifyAssignments(conflict.targetList, table, forms);
}

export function verifyUpdate(update: UpdateStmt, forms: Forms): void {
  const table = required(update.relation);
  if (!unwrap(update.whereClause, 'CurrentOfExpr')) {
    demand(forms.filters(update.whereClause, table), 'an UPDATE is not filtered');
    verifyAssignments(update.targetList, table, forms);
    return;
  }
  demand(forms.column.generated !== 'expression', 'the tenant column is generated');
  for (const { name, val } of unwrapAll(update.targetList, 'ResTarget')) {
    demand(name !== forms.column.name || forms.keepsTenant(val, table), "a cursor's row may change tenant");
  }
}

export function verifyDelete(deletion: DeleteStmt, forms: Forms): void {
  if (unwrap(deletion.whereClause, 'CurrentOfExpr')) return;
  demand(forms.filters(deletion.whereClause, required(deletion.relation)), 'a DELETE is not filtered');
}

export function verifyMerge(merge: MergeStmt, forms: Forms): void {
  const table = required(merge.relation);
  demand(forms.filters(merge.joinCondition, table), "a MERGE's join is not filtered");
  for (const clause of unwrapAll(merge.mergeWhenClauses, 'MergeWhenClause')) {
    const { matchKind, commandType, condition, targetList, values = [], override } = clause;
    const followsJoin = matchKind === 'MERGE_WHEN_MATCHED' || matchKind === 'MERGE_WHEN_NOT_MATCHED_BY_TARGET';
    demand(followsJoin || forms.filtersFirst(condition, table), 'NOT MATCHED BY SOURCE is not filtered first');
    if (commandType === 'CMD_UPDATE') verifyAssignments(targetList, table, forms);
    if (commandType !== 'CMD_INSERT') continue;
    const columns = unwrapAll(targetList, 'ResTarget').map(({ name }) => name);
    demand(forms.fills(columns, values), 'a merged row may not get the tenant id');
    demand(
      forms.column.generated === 'no' || override !== 'OVERRIDING_USER_VALUE',
      'Postgres would ignore the tenant id',
    );
  }
}

export function verifyTruncate({ relations, behavior }: TruncateStmt, scope: Scope): void {
  for (const table of unwrapAll(relations, 'RangeVar')) {
    if (ownRoleOf(scope) && isLeftToRole(table, scope)) continue;
    demand(requirementOf(table, true, scope) === 'own', `"${table.relname}" is not the tenant's to truncate`);
    const relation = relationNamed(table, scope);
    demand(!relation || grantOf(relation, ['delete'], scope).where === undefined, 'the role may not delete every row');
    demand(behavior !== 'DROP_CASCADE' || table.schemaname === 'pg_temp', 'CASCADE could reach any table');
  }
}

function verifyAssignments(list: readonly Node[] | undefined, table: RangeVar, forms: Forms): void {
  demand(forms.column.generated !== 'expression', 'the tenant column is generated');
  for (const { name, val } of unwrapAll(list, 'ResTarget')) {
    if (name !== forms.column.name) continue;
    const { source, colno = 1 } = unwrap(val, 'MultiAssignRef') ?? {};
    const values = source ? (unwrap(source, 'RowExpr')?.args ?? certainRow(source)) : [val];
    demand(forms.fills([...Array(colno - 1), name], values, table), 'the tenant column may be set to another id');
  }
}

const selectList = ({ targetList }: SelectStmt) => unwrapAll(targetList, 'ResTarget').map(({ val }) => val);

/** The select list of a sub-SELECT that cannot come back empty, which would assign NULL. */
function certainRow(source: Node): (Node | undefined)[] {
  const select = unwrap(unwrap(source, 'SubLink')?.subselect, 'SelectStmt') ?? {};
  const [from, other] = select.fromClause ?? [];
  const join = other ? undefined : unwrap(from, 'JoinExpr');
  const left = unwrap(unwrap(join?.larg, 'RangeSubselect')?.subquery, 'SelectStmt');
  return hasOnly(select, 'targetList', 'fromClause') && join?.jointype === 'JOIN_LEFT' && hasOnly(left)
    ? selectList(select)
    : [];
}
