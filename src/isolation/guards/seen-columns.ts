import type { Column, Relation } from '../../catalog/catalog.js';
import { hasTenantId, isOutsideRules, type Scope } from '../scope.js';
import { ruleFor } from './table-rules.js';

/** The tenant column, if clients do not see it. One who reads across tenants does, to tell them apart. */
export function unseenColumn(relation: Relation, scope: Scope): Column | undefined {
  if (!scope.rules.hidesTenantColumn || (scope.crossTenant && !hasTenantId(scope))) return undefined;
  const rule = isOutsideRules(relation, scope) ? undefined : ruleFor(relation, scope);
  return rule?.kind === 'column' ? relation.columns.find(({ name }) => name === rule.column) : undefined;
}

/** The columns that a client sees, in order. */
export function seenColumns(relation: Relation, scope: Scope): readonly Column[] {
  const unseen = unseenColumn(relation, scope);
  return unseen ? relation.columns.filter((column) => column !== unseen) : relation.columns;
}
