import type { DiscardStmt } from '@pgsql/types';
import type { Command } from '../plan.js';
import type { Place } from '../query/place.js';
import { answerInProxy } from './stand-in.js';

export function planDiscard({ target }: DiscardStmt, place: Place): Command {
  const { effects, after } = place.draft;
  if (target === 'DISCARD_TEMP' || target === 'DISCARD_ALL') effects.push({ kind: 'drop-temporary', name: undefined });
  // Plans are shared, and not the client's to throw away.
  if (target === 'DISCARD_PLANS') answerInProxy('DISCARD PLANS', place);
  if (target === 'DISCARD_ALL') {
    // The real thing would also drop the statements that other clients have prepared on this connection.
    answerInProxy('DISCARD ALL', place);
    after.push(
      'CLOSE ALL',
      'DISCARD TEMP',
      'DISCARD SEQUENCES',
      'SELECT pg_catalog.pg_advisory_unlock_all()',
      'RESET ALL',
    );
    effects.push(
      { kind: 'discard-all' },
      { kind: 'reset-all' },
      { kind: 'deallocate', name: undefined },
      { kind: 'unlisten', channel: undefined },
    );
  }
  return 'setting';
}
