import type { Relation } from '../../catalog/catalog.js';
import { quoteIdentifier, quoteQualified } from '../../sql/quote.js';
import { isExpanded, ruleFor } from '../guards/table-rules.js';
import { CATALOGS_OF_ONE_DATABASE } from '../lists/own-role.js';
import { uncatalogued } from '../names/pending.js';
import { isSystemSchema, type WrittenName } from '../names/schemas.js';
import { hasTenantId, isCopy, isOutsideRules, ownsDatabase, type Scope, serverPath } from '../scope.js';

/** A relation that the proxy leaves to Postgres to find. Its columns count as unknown. */
interface LeftToRole extends Relation {
  readonly spelling: string;
}

export const isLeftToRole = (relation: Relation): relation is LeftToRole => 'spelling' in relation;

/** `written` has the schema that is meant, if any. */
export function leftToRole({ schema, name }: WrittenName, scope: Scope): LeftToRole {
  const likely = { schema: schema ?? serverPath(scope)[0] ?? 'pg_temp', name };
  return { ...uncatalogued(likely, 'table'), spelling: schema ? quoteQualified(likely) : quoteIdentifier(name) };
}

/** The name that goes out. */
export const spellingOf = (relation: Relation): string =>
  isLeftToRole(relation) ? relation.spelling : quoteQualified(relation);

/** Whether the rules or the masks still apply to it under the tenant's own role. */
export function isRuled(relation: Relation | undefined, scope: Scope): boolean {
  if (!relation || isOutsideRules(relation, scope) || relation.schema === 'pg_temp') return false;
  if (isSystemSchema(relation.schema)) return !ownsDatabase(scope) || !CATALOGS_OF_ONE_DATABASE.has(relation.name);
  const isShared = !ownsDatabase(scope) && !isCopy(relation, scope);
  if (isExpanded(relation, scope)) return isShared;
  if (relation.kind === 'sequence' && isShared) {
    const owner = scope.catalog.schemas.get(relation.schema)?.relations.get(relation.ownedBy ?? '');
    return !owner || isRuled(owner, scope);
  }
  const kind = ruleFor(relation, scope)?.kind;
  if (kind === undefined) return false;
  return isShared || hasTenantId(scope) || kind === 'global' || kind === 'hidden';
}
