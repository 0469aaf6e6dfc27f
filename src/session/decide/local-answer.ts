import type { Answer } from '../../isolation/index.js';
import type { Run } from '../statement/run.js';
import type { Situation } from './situation.js';

// While a client has no server, BEGIN and the choice of a tenant are answered here. That saves their round trips, and
// lets a transaction choose a tenant on any database after it has begun.

/** The answer, unless Postgres would have more to say in this state: a warning, an error, or a value only it knows. */
export function localAnswer(
  { lease, state: { status } }: Pick<Situation, 'lease' | 'state'>,
  { plan: { answer }, changes }: Run,
): Answer | undefined {
  if (!answer || lease.link || lease.pinned) return undefined;
  const fits = changes.every((change) => {
    if (change.kind === 'begin' || change.kind === 'manage') return status === 'I';
    if (change.kind !== 'set') return status !== 'I';
    return answer.columns.length > 0
      ? status !== 'E' && typeof change.written === 'string'
      : status === 'T' || (status === 'I' && !change.local);
  });
  return fits ? answer : undefined;
}
