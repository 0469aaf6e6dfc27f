import type { Node } from '@pgsql/types';
import { stringsOf, unwrap } from '../../sql/ast.js';
import type { Command, TenantChange } from '../plan.js';
import type { Place } from '../query/place.js';
import { unsupported } from '../refused.js';
import type { Scope } from '../scope.js';
import { answerInProxy } from './stand-in.js';

const TAGS = { create: 'CREATE SCHEMA', rename: 'ALTER SCHEMA', drop: 'DROP SCHEMA' } as const;

/** What a statement on a tenant's schema means, for a login with `manage_tenants`. */
export function tenantChangeIn(statement: Node, { manageTenants, rules }: Scope): TenantChange | undefined {
  if (!manageTenants) return undefined;
  const isTenants = (schema = '') => schema.startsWith(rules.schemaPrefix);
  const tenantOf = (schema = '') => schema.slice(rules.schemaPrefix.length);

  const create = unwrap(statement, 'CreateSchemaStmt');
  if (create && isTenants(create.schemaname)) {
    if (create.authrole || create.schemaElts) unsupported("a tenant's schema cannot be given an owner or contents");
    return { action: 'create', tenant: tenantOf(create.schemaname), optional: create.if_not_exists };
  }
  const rename = unwrap(statement, 'RenameStmt');
  if (rename?.renameType === 'OBJECT_SCHEMA' && isTenants(rename.subname)) {
    if (!isTenants(rename.newname)) unsupported(`a tenant's schema must keep the prefix "${rules.schemaPrefix}"`);
    return { action: 'rename', tenant: tenantOf(rename.subname), to: tenantOf(rename.newname) };
  }
  const drop = unwrap(statement, 'DropStmt');
  const schemas = drop?.removeType === 'OBJECT_SCHEMA' ? stringsOf(drop.objects) : [];
  if (!drop || !schemas.some(isTenants)) return undefined;
  if (schemas.length > 1) unsupported("a tenant's schema must be dropped by a statement of its own");
  const cascade = drop.behavior === 'DROP_CASCADE';
  return { action: 'drop', tenant: tenantOf(schemas[0]), optional: drop.missing_ok, cascade };
}

/** Undefined for any other statement. */
export function planTenantChange(statement: Node, place: Place): Command | undefined {
  const change = tenantChangeIn(statement, place.draft.scope);
  if (!change) return undefined;
  answerInProxy(TAGS[change.action], place);
  place.draft.effects.push({ kind: 'manage', change });
  return 'setting';
}
