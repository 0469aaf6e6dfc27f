import type { Relation } from '../../catalog/catalog.js';
import type { Action, Grant } from '../../config/config.js';
import { isExpanded, parentsOf } from '../guards/table-rules.js';
import { displayName } from '../names/schemas.js';
import { forbid } from '../refused.js';
import { ownSchemaOf, type Scope, tenantSchema } from '../scope.js';

const EVERYTHING: Grant = { allow: ['select', 'insert', 'update', 'delete'], where: undefined, hide: [] };

/** What the scope's role says of a table: the grant written for it, else the one that all its parents have. */
export function grantFor(relation: Relation, scope: Scope): Grant | undefined {
  if (scope.role === undefined || relation.schema === 'pg_temp') return EVERYTHING;
  const role = scope.rules.roles?.get(scope.role);
  const isOwn = relation.schema === ownSchemaOf(scope);
  // To a schema tenant, `public.x` is its own `x`.
  const written = role?.get(isOwn ? `public.${relation.name}` : displayName(relation)) ?? role?.get(relation.name);
  if (written) return written;
  const parents = isOwn
    ? relation.parents.flatMap(
        ({ schema, name }) => (schema === relation.schema && tenantSchema(scope)?.relations.get(name)) || [],
      )
    : parentsOf(relation, scope.catalog);
  const [first, ...others] = parents.map((parent) => grantFor(parent, scope));
  return others.every((other) => other === first) ? first : undefined;
}

/** Refuses an action that the role does not allow. A view that it does not list is judged by the tables inside. */
export function requireAction(relation: Relation, action: Action, position: number | undefined, scope: Scope): Grant {
  const isView = isExpanded(relation, scope);
  const grant = grantFor(relation, scope) ?? (isView ? EVERYTHING : undefined);
  const name = displayName(relation);
  if (!grant?.allow.includes(action)) {
    forbid('role', `permission denied for ${isView ? 'view' : 'table'} "${name}"`, {
      detail: `Role "${scope.role}" does not ${grant ? `allow ${action} on` : 'list'} it.`,
      hint: `Under \`roles\`, give it \`allow: [${[...(grant?.allow ?? []), action].join(', ')}]\`.`,
      position,
    });
  }
  if (isView && (grant.where !== undefined || grant.hide.length > 0)) {
    refuseGrant(relation, 'A view can have only `allow`. Give `where` and `hide` to the tables inside it.', scope);
  }
  const unknown = grant.hide.find((hidden) => !relation.columns.some((column) => column.name === hidden));
  if (unknown !== undefined) refuseGrant(relation, `It hides column "${unknown}", which the table lacks.`, scope);
  return grant;
}

export function refuseGrant(relation: Relation, detail: string, { role }: Scope): never {
  forbid('role', `the rule of role "${role}" for "${displayName(relation)}" is not valid`, {
    detail,
    hint: 'Correct it under `roles`.',
  });
}
