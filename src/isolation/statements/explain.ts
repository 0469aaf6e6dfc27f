import type { ExplainStmt } from '@pgsql/types';
import { required } from '../../sql/ast.js';
import type { Command } from '../plan.js';
import type { Place } from '../query/place.js';
import { unsupported } from '../refused.js';
import { planStatement } from './handlers.js';

export function planExplain({ query }: ExplainStmt, place: Place): Command {
  planStatement(required(query), place);
  if (place.draft.effects.some(({ kind }) => kind === 'set')) {
    unsupported('a statement that calls set_config cannot be explained', {
      detail: 'The proxy has to know whether the call runs.',
    });
  }
  if (place.draft.effects.some(({ kind }) => kind === 'define')) {
    unsupported('a statement that changes the schema cannot be explained', { hint: 'Explain its query alone.' });
  }
  place.draft.tag = undefined;
  place.draft.hidesRows = false;
  return 'explain';
}
