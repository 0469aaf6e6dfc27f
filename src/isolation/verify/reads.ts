import type { Node, RangeVar } from '@pgsql/types';
import { required, stringsOf } from '../../sql/ast.js';
import type { Scope } from '../scope.js';
import type { FromLists } from './from-lists.js';
import { grantOf } from './grants.js';
import { demand, relationNamed, requirementOf, ruleOf } from './requirements.js';
import { type Evidence, RowConditions } from './row-conditions.js';
import { Sight } from './sight.js';

/** `condition` is that of the inner join which the table is the left side of. Gives a check to run last. */
export function verifyRead(
  table: RangeVar,
  condition: Node | undefined,
  lists: FromLists,
  scope: Scope,
  evidence: Evidence,
) {
  const needed = requirementOf(table, table.inh === true, scope);
  if (table.schemaname === 'pg_temp') return undefined;
  const relation = required(relationNamed(table, scope));
  const isLocked = lists.locked.has(table);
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

  return () => {
    const { query, joins } = required(lists.homes.get(table));
    const joinsByName = joins.some(
      ({ isNatural, usingClause, alias }) =>
        isNatural || alias?.colnames || stringsOf(usingClause).some((name) => hide.includes(name)),
    );
    const newNames = stringsOf(table.alias?.colnames);
    const unseen = [...hide, ...newNames.filter((_, index) => hide.includes(relation.columns[index]?.name ?? ''))];
    const rows = [table.alias?.aliasname ?? table.relname, ...joins.map(({ alias }) => alias?.aliasname)];
    const isSeen =
      joinsByName || new Sight(relation, unseen, scope, evidence.guards).reaches(Object.values(query), rows);
    demand(!isSeen, `a hidden column of "${table.relname}" could be read`);
  };
}
