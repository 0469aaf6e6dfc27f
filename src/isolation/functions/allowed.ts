import type { RoutineName } from '../../catalog/catalog.js';
import { classifyBuiltin } from '../lists/builtins.js';
import { isHarmlessMember } from '../lists/extensions.js';
import { displayName } from '../names/schemas.js';
import { forbid } from '../refused.js';
import { ownRoleOf, type Scope } from '../scope.js';

/** The one test of whether a tenant may run a function, however it is reached. */
export function isAllowed(routine: RoutineName, scope: Scope): boolean {
  const { rules } = scope;
  if (routine.builtIn) return routine.schema === 'pg_catalog' && classifyBuiltin(routine.name) === 'harmless';
  if (isHarmlessMember(routine) || ownRoleOf(scope)) return true;
  return rules.trustedFunctions.has(displayName(routine)) || rules.trustedFunctions.has(routine.name);
}

/** `through` says what would have called it, when the statement does not name it. */
export function refuseRoutine(routine: RoutineName, position: number | undefined, through?: string): never {
  const name = displayName(routine);
  const why = routine.builtIn
    ? "It is not among the built-in functions that stay within one tenant's data."
    : 'The proxy cannot see what it reads or writes.';
  forbid('function', `permission denied for function ${name}`, {
    detail: through ? `${through} could call it. ${why}` : why,
    hint: routine.builtIn
      ? 'Call it over a direct connection to the database.'
      : `If it is safe for any tenant to call, add ${name} to \`functions.trusted\`.`,
    position,
  });
}
