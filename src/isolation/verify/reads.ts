import type { Node, RangeVar } from '@pgsql/types';
import { required } from '../../sql/ast.js';
import type { Scope } from '../scope.js';
import { grantOf } from './grants.js';
import { demand, relationNamed, requirementOf, ruleOf } from './requirements.js';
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
