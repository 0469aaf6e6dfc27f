import type { CreateTrigStmt } from '@pgsql/types';
import { required, stringsOf } from '../../sql/ast.js';
import { quoteQualified } from '../../sql/quote.js';
import { isAllowed, refuseRoutine } from '../functions/allowed.js';
import { findRoutines } from '../functions/routines.js';
import { displayName, writtenName } from '../names/schemas.js';
import type { Command } from '../plan.js';
import type { Place } from '../query/place.js';
import { walk } from '../query/walk.js';
import { missing } from '../refused.js';
import { alterRelation, dottedSpan, refuseDefinition, requireDdl } from './own-names.js';
import { define, refuseLaterEffects } from './record.js';

export function planCreateTrigger(trigger: CreateTrigStmt, place: Place): Command {
  const { draft, text } = place;
  const { scope } = draft;
  requireDdl(scope);
  const { known } = alterRelation(required(trigger.relation), place);
  if (known?.kind !== 'table' && known?.kind !== 'partitioned') refuseDefinition('put a trigger on a view', scope);
  if (trigger.constrrel) alterRelation(trigger.constrrel, place);
  draft.stores = 'lasting';
  draft.reach.usesWholeRows = true;
  walk(trigger.whenClause, place);
  refuseLaterEffects(place);

  const parts = stringsOf(trigger.funcname);
  const written = writtenName(parts, scope, undefined);
  const routine =
    findRoutines(written, 0, scope).find(({ argumentTypes }) => argumentTypes.length === 0) ??
    missing('42883', `function ${displayName(written)}() does not exist`);
  if (!isAllowed(routine, scope)) refuseRoutine(routine, undefined);
  // The statement ends with `name(arguments)`.
  const opening = text.tokens.partner(text.tokens.seek(text.tokens.at(trigger.relation?.location)) - 1);
  text.replace(dottedSpan(opening - 2 * parts.length + 1, parts.length), quoteQualified(routine));
  define(place);
  return 'ddl';
}
