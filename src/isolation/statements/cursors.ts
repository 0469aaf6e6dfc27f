import type { ClosePortalStmt, DeclareCursorStmt, FetchStmt } from '@pgsql/types';
import { required, unwrap } from '../../sql/ast.js';
import { passAsWritten } from '../own-role/statements.js';
import type { Command } from '../plan.js';
import type { Place } from '../query/place.js';
import { visitSelect } from '../query/select.js';
import { ownRoleOf } from '../scope.js';

const WITH_HOLD = 0x20;

export function planDeclare({ portalname, query, options = 0 }: DeclareCursorStmt, place: Place): Command {
  const isPassed = ownRoleOf(place.draft.scope) && passAsWritten(required(query), place);
  if (!isPassed) visitSelect(required(unwrap(query, 'SelectStmt')), place, 'result');
  const held = (options & WITH_HOLD) !== 0;
  place.draft.cursor = { kind: 'declare', name: required(portalname), held };
  if (held) place.draft.effects.push({ kind: 'pin' });
  return 'cursor';
}

export function planFetch({ portalname }: FetchStmt, { draft }: Place): Command {
  draft.cursor = { kind: 'run', name: required(portalname) };
  return 'cursor';
}

export function planClose({ portalname }: ClosePortalStmt, { draft }: Place): Command {
  draft.cursor = { kind: 'close', name: portalname };
  draft.effects.push({ kind: 'unpin' });
  return 'cursor';
}
