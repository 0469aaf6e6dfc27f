import type { Routine } from '../../catalog/catalog.js';
import type { Draft } from '../draft.js';
import { isHarmlessMember } from '../lists/extensions.js';
import { schemasFor, type WrittenName } from '../names/schemas.js';
import type { Scope } from '../scope.js';

/** Every function that a call could mean, in the order of the search path. Any count matches `undefined`. */
export function findRoutines(written: WrittenName, argumentCount: number | undefined, scope: Scope): Routine[] {
  return schemasFor(written, 'routines', scope)
    .flatMap(({ routines }) => routines.get(written.name) ?? [])
    .filter(
      (routine) => routine.kind !== 'procedure' && (argumentCount === undefined || takes(routine, argumentCount)),
    );
}

function takes({ argumentTypes: { length }, defaults, variadic }: Routine, count: number): boolean {
  return count >= length - defaults && (variadic || count <= length);
}

/**
 * Records what running one of these allowed functions could do. `onEarlyRow` says that its arguments may come from a
 * row that no filter has tested yet.
 */
export function noteRoutines(routines: readonly Routine[], onEarlyRow: boolean, draft: Draft): void {
  draft.reach.computes = true;
  for (const routine of routines) {
    const { volatile, builtIn, returnType, argumentTypes } = routine;
    draft.reach.produced.add(returnType);
    draft.needsFences ||= volatile && onEarlyRow;
    draft.mayAct ||= volatile;
    if (builtIn) {
      draft.reach.builtIns.add(routine);
      continue;
    }
    for (const type of argumentTypes) draft.reach.produced.add(type);
    if (isHarmlessMember(routine)) continue;
    draft.callsTrusted = true;
    draft.drawsSequences ||= volatile;
    draft.runsOpaqueCode ||= volatile;
  }
}
