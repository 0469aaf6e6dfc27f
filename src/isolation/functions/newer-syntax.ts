import { findType } from '../names/types.js';
import type { Place } from '../query/place.js';
import { isAllowed, refuseRoutine } from './allowed.js';
import { findRoutines, noteRoutines } from './routines.js';
import { useType } from './type-names.js';

/** The parser is the newest Postgres's. Before `version`, a server reads this syntax as a call or cast by `name`. */
export function checkNewerSyntax(name: string, version: number, place: Place): void {
  const { draft } = place;
  draft.reach.computes = true;
  if (draft.scope.catalog.serverVersion >= version * 10_000) return;
  const written = { schema: undefined, name, position: undefined };
  const candidates = findRoutines(written, undefined, draft.scope);
  const barred = candidates.find((routine) => !isAllowed(routine, draft.scope));
  if (barred) refuseRoutine(barred, undefined);
  noteRoutines(candidates, place.early, draft);
  const type = findType(written, draft.scope);
  if (type) useType(type, undefined, place);
}
