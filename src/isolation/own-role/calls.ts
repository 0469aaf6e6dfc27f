import type { FuncCall, TypeName } from '@pgsql/types';
import { stringsOf, unwrap } from '../../sql/ast.js';
import { readString } from '../constants.js';
import { findRoutines } from '../functions/routines.js';
import { classifyBuiltin } from '../lists/builtins.js';
import { isIdentifierType } from '../lists/builtins-describing.js';
import { isOpenToOwnRole } from '../lists/own-role.js';
import { isSystemSchema } from '../names/schemas.js';
import type { Place } from '../query/place.js';
import { walkFields } from '../query/walk.js';
import { ownRoleOf, ownsDatabase, type Scope } from '../scope.js';
import { respellName } from './public-names.js';

/** Whether it calls a built-in that the proxy must still edit or refuse. Any other goes as it was written. */
export function isGuardedCall({ funcname, args = [] }: FuncCall, scope: Scope): boolean {
  const [name = '', schema] = stringsOf(funcname).reverse();
  const kind = classifyBuiltin(name);
  if (name === 'current_schema' || name === 'current_schemas') return !!scope.asPublic;
  if (kind === 'harmless' || isOpenToOwnRole(name, kind, ownsDatabase(scope))) return false;
  // On the search_path there is no sequence of another tenant's.
  if (kind === 'sequence' && readString(unwrap(args[0], 'A_Const'))?.includes('.') === false) return false;
  return findRoutines({ schema, name, position: undefined }, args.length, scope).some(
    (routine) => routine.builtIn && isSystemSchema(routine.schema),
  );
}

/** In a statement that is being rewritten. False, with nothing done, for a call that needs the usual care. */
export function visitOpenCall(call: FuncCall, place: Place): boolean {
  const { draft } = place;
  if (!ownRoleOf(draft.scope) || isGuardedCall(call, draft.scope)) return false;
  const parts = stringsOf(call.funcname);
  const name = parts.at(-1) ?? '';
  respellName(parts, call.location, place);
  walkFields(call, place, { over: 'WindowDef' });
  if (classifyBuiltin(name) === 'harmless') return true;
  draft.callsTrusted = draft.drawsSequences = true;
  draft.readsSequences ||= name === 'lastval' || name === 'currval';
  return true;
}

/** Whether a value of it could name another tenant's object. */
export function isGuardedType({ names }: TypeName, scope: Scope): boolean {
  const [name = '', schema = 'pg_catalog'] = stringsOf(names).reverse();
  return !ownsDatabase(scope) && schema === 'pg_catalog' && isIdentifierType(name);
}
