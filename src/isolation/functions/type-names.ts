import type { Node, TypeName } from '@pgsql/types';
import type { Type } from '../../catalog/catalog.js';
import { stringsOf } from '../../sql/ast.js';
import { isIdentifierType } from '../lists/builtins-describing.js';
import { displayName, pinSchema, requireSchema, writtenName } from '../names/schemas.js';
import { findType, typeByOid, withHeldTypes } from '../names/types.js';
import { isGuardedType } from '../own-role/calls.js';
import { requireUnconcealed, respellName } from '../own-role/public-names.js';
import { type Place, positionOf } from '../query/place.js';
import { forbid, missing } from '../refused.js';
import { ownRoleOf } from '../scope.js';
import { guardIdentifierCast } from './identifier-casts.js';

export function checkTypeName(typeName: TypeName, place: Place): void {
  const { scope } = place.draft;
  const parts = stringsOf(typeName.names);
  if (ownRoleOf(scope) && !isGuardedType(typeName, scope)) {
    respellName(parts, typeName.location, place);
    return;
  }
  const written = { ...writtenName(parts, scope, positionOf(typeName, place)), inView: !!place.views };
  const { position } = written;
  const type = findType(written, scope);
  if (!type) {
    requireSchema(written, scope);
    missing('42704', `type "${displayName(written)}" does not exist`, { position });
  }
  // Nothing can come before pg_catalog, so its names need no help.
  if (type.schema !== (written.schema ?? 'pg_catalog'))
    pinSchema(place.text, typeName.location, parts.length, type.schema);
  if (type.builtIn && isIdentifierType(type.name) && guardIdentifierCast(typeName, type.name, place)) return;
  useType(type, position, place);
}

/** Records that the statement casts to this type. */
export function useType(type: Type, position: number | undefined, { draft }: Place): void {
  if (draft.reach.castTo.has(type.oid) || ownRoleOf(draft.scope)) return;
  draft.reach.castTo.add(type.oid);
  for (const oid of withHeldTypes([type.oid], draft.scope)) {
    const held = typeByOid(oid, draft.scope);
    if (!held?.builtIn || !isIdentifierType(held.name)) continue;
    forbid('function', `permission denied for type ${held.name}`, {
      detail: "A cast to it could name another tenant's objects.",
      hint: `It is allowed only in a plain cast, as in value::${held.name}.`,
      position,
    });
  }
}

/** For a collation, operator class or constraint, which runs no code of its own but must not be another tenant's. */
export function checkSchemaOf(name: readonly Node[] | undefined, location: number | undefined, place: Place): void {
  const { scope } = place.draft;
  if (!name) return;
  const written = writtenName(stringsOf(name), scope, place.text.source.position(location));
  if (ownRoleOf(scope)) requireUnconcealed(written.schema, written.position, scope);
  else requireSchema(written, scope);
}
