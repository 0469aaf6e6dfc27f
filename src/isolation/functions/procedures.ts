import type { CallStmt } from '@pgsql/types';
import { required, stringsOf } from '../../sql/ast.js';
import { displayName, isLabel, pinSchema, requireSchema, schemasFor, writtenName } from '../names/schemas.js';
import type { Command } from '../plan.js';
import { type Place, positionOf } from '../query/place.js';
import { walkFields } from '../query/walk.js';
import { missing } from '../refused.js';
import { isAllowed, refuseRoutine } from './allowed.js';
import { noteRoutines } from './routines.js';

/** Trust goes by name, so once the schema is pinned it does not matter which overload Postgres chooses. */
export function planCall({ funccall }: CallStmt, place: Place): Command {
  const { draft, text } = place;
  const { scope } = draft;
  const call = required(funccall);
  const parts = stringsOf(call.funcname);
  const written = writtenName(parts, scope, positionOf(call, place));
  if (!isLabel(written, scope)) requireSchema(written, scope);
  const procedures = schemasFor(written, 'routines', scope)
    .flatMap(({ routines }) => routines.get(written.name) ?? [])
    .filter(({ kind }) => kind === 'procedure');
  const { schema } =
    procedures[0] ??
    missing('42883', `procedure ${displayName(written)} does not exist`, { position: written.position });
  const candidates = procedures.filter((procedure) => procedure.schema === schema);
  const barred = candidates.find((procedure) => !isAllowed(procedure, scope));
  if (barred) refuseRoutine(barred, written.position);

  walkFields(call, place, { over: 'WindowDef' });
  noteRoutines(candidates, false, draft);
  if (written.schema !== schema) pinSchema(text, call.location, parts.length, schema);
  draft.drawsSequences = true;
  draft.runsOpaqueCode = true;
  return 'call';
}
