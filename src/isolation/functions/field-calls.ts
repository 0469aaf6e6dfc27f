import type { A_Indirection } from '@pgsql/types';
import { unwrap } from '../../sql/ast.js';
import { findType } from '../names/types.js';
import { isFiltered, type Place } from '../query/place.js';
import { isProvablyColumn, pathOf } from '../query/resolve.js';
import { ownRoleOf } from '../scope.js';
import { isAllowed, refuseRoutine } from './allowed.js';
import { holdsIdentifier } from './identifier-flow.js';
import { findRoutines, noteRoutines } from './routines.js';
import { useType } from './type-names.js';

/** Where `x` has no field `name`, Postgres reads `x.name` as the call or cast `name(x)`. Tells whether it may be one. */
export function checkFieldCall(
  name: string,
  isField: () => boolean,
  position: number | undefined,
  place: Place,
): boolean {
  const { draft } = place;
  const written = { schema: undefined, name, position };
  const candidates = findRoutines(written, 1, draft.scope);
  const type = findType(written, draft.scope);
  const castsTo = type?.kind === 'composite' ? undefined : type;
  if ((candidates.length === 0 && !castsTo) || isField()) return false;

  const barred = candidates.find(
    (routine) => !isAllowed(routine, draft.scope) || holdsIdentifier(routine.returnType, draft.scope),
  );
  if (barred && !ownRoleOf(draft.scope)) refuseRoutine(barred, position, `Unless "${name}" is a column, ".${name}"`);
  if (castsTo) useType(castsTo, position, place);
  noteRoutines(candidates, place.early, draft);
  draft.reach.usesWholeRows = true;
  if (!isFiltered(place)) draft.exposure.distrustAll();
  return true;
}

export function checkFieldCalls({ arg, indirection = [] }: A_Indirection, place: Place): void {
  // Only `(t.*)` is certainly the row of `t`. A bare `(t)` could be a column of that name.
  const path = pathOf(unwrap(arg, 'ColumnRef') ?? {});
  const qualifier = path.at(-1) === undefined ? path.slice(0, -1) : [];
  indirection.forEach((step, index) => {
    const name = unwrap(step, 'String')?.sval;
    if (name === undefined) return;
    checkFieldCall(
      name,
      () => index === 0 && qualifier.length > 0 && isProvablyColumn([...qualifier, name], place),
      undefined,
      place,
    );
  });
}
