import { ownSchemaOf } from '../../isolation/index.js';
import { SqlError } from '../../wire/sql-error.js';
import { Wait } from '../statement/wait.js';
import type { Link } from './link.js';
import type { Driver } from './owner.js';
import type { Precaution } from './reply-queue.js';

// The one way that a client's messages are handled a second time: they began a transaction, and a precaution among
// them failed before anything of the client's had run, or they only read, and a replica let them down.

/** Whether it failed for what it guards against, and not for a timeout, a deadlock or a missing privilege. */
export function showsStaleness({ kind }: Precaution, code = ''): boolean {
  if (kind === 'promoted') return code !== '57014';
  return (code.startsWith('42') && code !== '42501') || code === '3F000' || code === '0A000' || code === '26000';
}

/** Returns whether the client's messages have been put back, to be planned afresh. If not, it must be told. */
export function tryAgain(precaution: Precaution, link: Link, driver: Driver): boolean {
  if (precaution.kind === 'promoted') precaution.cached.prepared = false;
  else {
    const { plan, target } = precaution.run;
    driver.hold(new Wait(target.database.catalog.refresh(ownSchemaOf(target.scope))));
    // If a new plan makes the same assumptions, trying again is of no use.
    const isRepeated = link.holder.noteCheck(plan.assumptions);
    // A batch that was sent behind this one runs whatever happens here.
    if (isRepeated || !precaution.isFirst || link.queue.holdsLaterBatch) return false;
  }
  if (!driver.replay(precaution.kind === 'promoted' ? precaution.answered : 0)) return false;
  link.startOver();
  return true;
}

export const catalogChanged = () =>
  new SqlError('40001', 'could not serialize access due to a concurrent change of the schema', {
    detail: 'A table that the statement uses has changed since the proxy last read its definition.',
    hint: 'The transaction might succeed if retried.',
  });
