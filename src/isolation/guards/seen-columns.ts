import type { Column, Relation } from '../../catalog/catalog.js';
import { TEMPORARY_SCHEMA } from '../names/temporary.js';
import { hasTenantId, isOutsideRules, ownsDatabase, type Scope } from '../scope.js';
import { ruleFor } from './table-rules.js';

/** The tenant column, if clients do not see it. One who reads across tenants does, to tell them apart. */
export function unseenColumn(relation: Relation, scope: Scope): Column | undefined {
  if (!scope.rules.hidesTenantColumn || (scope.crossTenant && !hasTenantId(scope))) return undefined;
  // Where the proxy does not fill it in, a column of that name is the client's own.
  const isOwn =
    isOutsideRules(relation, scope) ||
    relation.schema === TEMPORARY_SCHEMA ||
    (ownsDatabase(scope) && !hasTenantId(scope));
  const rule = isOwn ? undefined : ruleFor(relation, scope);
  return rule?.kind === 'column' ? relation.columns.find(({ name }) => name === rule.column) : undefined;
}

/** The columns that a client sees, in order. */
export function seenColumns(relation: Relation, scope: Scope): readonly Column[] {
  const unseen = unseenColumn(relation, scope);
  return unseen ? relation.columns.filter((column) => column !== unseen) : relation.columns;
}
