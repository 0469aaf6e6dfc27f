import type { DeclareCursorStmt } from '@pgsql/types';
import { required, unwrap } from '../../sql/ast.js';
import type { Command } from '../plan.js';
import type { Place } from '../query/place.js';
import { visitSelect } from '../query/select.js';

const WITH_HOLD = 0x20;

export function planDeclare({ query, options = 0 }: DeclareCursorStmt, place: Place): Command {
  visitSelect(required(unwrap(query, 'SelectStmt')), place, 'result');
  if (options & WITH_HOLD) place.draft.effects.push({ kind: 'pin' });
  return 'cursor';
}

export function planClose(_: unknown, { draft }: Place): Command {
  draft.effects.push({ kind: 'unpin' });
  return 'cursor';
}
