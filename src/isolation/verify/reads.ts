import type { Node, RangeVar, SelectStmt } from '@pgsql/types';
import { required, unwrap } from '../../sql/ast.js';
import { isOutsideRules, type Scope } from '../scope.js';
import { allOf } from './fields.js';
import { conjuncts } from './forms.js';
import { grantOf } from './grants.js';
import { meaningOf, pathOf } from './references.js';
import { demand, hasWrittenRule, relationNamed, requirementOf, ruleOf } from './requirements.js';
import { type Evidence, RowConditions } from './row-conditions.js';
import type { RowLocks } from './row-locks.js';
import type { Sight } from './sight.js';

/** `condition` is that of the inner join which the table is the left side of. Gives a check to run last. */
export function verifyRead(
  table: RangeVar,
  condition: Node | undefined,
  locks: RowLocks,
  scope: Scope,
  evidence: Evidence,
) {
  const needed = requirementOf(table, table.inh === true, scope);
  if (table.schemaname === 'pg_temp') return undefined;
  const relation = required(relationNamed(table, scope));
  const isLocked = locks.locked.has(table);
  const conditions = new RowConditions(relation, scope, evidence);
  if (needed === 'global') {
    const isOfTenants = scope.crossTenant && ruleOf(relation, scope)?.kind !== 'global';
    demand(!isLocked || !isOfTenants, `"${table.relname}" is locked across tenants`);
  } else if (needed !== 'own') {
    demand(
      conditions.showsOwner(condition, table, { orShared: !isLocked }),
      `"${table.relname}" is read without its filter`,
    );
  }

  const { where, hide } = grantOf(relation, isLocked ? ['select', 'update'] : ['select'], scope);
  demand(
    where === undefined || conditions.showsRole(condition, table, where),
    `"${table.relname}" lacks the role's filter`,
  );
  if (hide.length === 0) return undefined;

  return (sight: Sight) => {
    const isSeen = sight.columnsRead(table).some(({ column }) => hide.includes(column));
    demand(!isSeen, `a hidden column of "${table.relname}" could be read`);
  };
}

/** Under `hide_tenant_column`, no star of a select list or of RETURNING may cover a table's tenant column. */
export function verifyStar(value: Node | undefined, scope: Scope): void {
  if (!value || pathOf(value).at(-1) !== null) return;
  for (const { stored } of meaningOf(value).rows.flatMap((row) => allOf(row.fields()))) {
    const relation = stored && relationNamed(stored.table, scope);
    const rule = relation && !isOutsideRules(relation, scope) ? ruleOf(relation, scope) : undefined;
    demand(rule?.kind !== 'column' || rule.column !== stored?.column, 'a star would show the tenant column');
  }
}

/** A query's WHERE repeats a table's filter wherever something has to wait for it. */
export function recogniseRepeats({ fromClause = [], whereClause }: SelectStmt, scope: Scope, evidence: Evidence): void {
  const tests = conjuncts(whereClause)
    .flatMap((part) => ('A_Expr' in part ? [part.A_Expr.lexpr, part.A_Expr.rexpr] : [part]))
    .flatMap((part) => unwrap(unwrap(part, 'CaseExpr')?.args?.[0], 'CaseWhen')?.expr ?? []);
  if (tests.length === 0) return;
  for (const table of fromClause.flatMap(joinedTables)) {
    const relation = table.schemaname === undefined ? undefined : relationNamed(table, scope);
    if (!relation || ['pg_catalog', 'information_schema', 'pg_temp'].includes(table.schemaname ?? '')) continue;
    if (relation.kind === 'view' && !hasWrittenRule(relation, scope)) continue;
    const conditions = new RowConditions(relation, scope, evidence);
    const { where } = grantOf(relation, ['select'], scope);
    for (const test of tests) {
      conditions.showsOwner(test, table, { orShared: true });
      if (where !== undefined) conditions.showsRole(test, table, where);
    }
  }
}

function joinedTables(item: Node | undefined): RangeVar[] {
  const join = unwrap(item, 'JoinExpr');
  if (join) return [join.larg, join.rarg].flatMap(joinedTables);
  const table = unwrap(unwrap(item, 'RangeTableSample')?.relation ?? item, 'RangeVar');
  return table ? [table] : [];
}
