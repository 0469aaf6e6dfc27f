import { transactionAborted } from '../../routing/refused.js';
import { readExecute, readSubject } from '../../wire/frontend-messages.js';
import { SqlError } from '../../wire/sql-error.js';
import { readable } from '../statement/prepared.js';
import { FOR_REPLIES, Wait } from '../statement/wait.js';
import type { Decision } from './decision.js';
import { admitChanges } from './plan-run.js';
import type { Situation } from './situation.js';
import { decideDescribeStatement } from './statements.js';

// The messages of the extended protocol that can name a portal.

export function decideDescribe(situation: Situation): Decision {
  const { client, names, lease, state } = situation;
  const { isPortal, name } = readSubject(client.reader());
  if (!isPortal) return decideDescribeStatement(situation, name);
  const { local, run } = names.portal(name) ?? {};
  if (!local)
    return lease.link
      ? { kind: 'send', what: 'describe-portal', link: lease.link, name, run }
      : borrowFor(situation, name);
  if (lease.owesReplies) return FOR_REPLIES;
  if (state.status === 'E' && local.answer.columns.length > 0) throw transactionAborted();
  return { kind: 'answer', to: 'describe', ...local };
}

export function decideExecute(situation: Situation): Decision {
  const { client, names, lease, state, batch } = situation;
  const { portal: name, maxRows } = readExecute(client.reader());
  const portal = names.portal(name);
  const managing = portal?.executed === false ? situation.errands.manage(portal.run) : undefined;
  if (managing) return managing;
  if (portal?.local) {
    const { answer } = portal.local;
    if (lease.owesReplies) return FOR_REPLIES;
    if (state.status === 'E' && !portal.run.endsTransaction) throw transactionAborted();
    if (portal.executed && answer.columns.length === 0) throw new SqlError('55000', 'portal "" cannot be run');
    return { kind: 'answer', to: 'execute', portal, answer };
  }
  const { link } = lease;
  if (!link) return borrowFor(situation, name);
  const isFresh = portal?.batch === batch;
  // An error in an earlier batch, not heard yet, may have left another portal under this name.
  if (!isFresh && !link.drained) return FOR_REPLIES;
  if (!portal && name === '') throw new SqlError('34000', 'portal "" does not exist');
  const starts = portal?.executed === false ? portal : undefined;
  const run = starts?.run ?? (portal?.run ?? state.cursor(readable(name)))?.resumed();
  // Many portals can be bound before any has been counted.
  if (starts?.run.isWork) starts.run.target.usage?.checkRate(starts.run.target.limits);
  const wait = run && admitChanges(situation, run, {});
  return wait ?? { kind: 'send', what: 'execute', link, name, maxRows, run, starts, resumes: !isFresh || name !== '' };
}

export function decideClose(situation: Situation): Decision {
  const { client, lease } = situation;
  const { isPortal, name } = readSubject(client.reader());
  if (isPortal && lease.pinned) return borrowFor(situation, name);
  return isPortal && lease.link
    ? { kind: 'send', what: 'close-portal', link: lease.link, name }
    : { kind: 'answer', to: 'close', isPortal, name };
}

/** It may be a held cursor. If not, it is for the server to fail the transaction. */
function borrowFor({ lease, router, state }: Situation, portal: string): Decision {
  if (!lease.pinned && state.status === 'I') throw new SqlError('34000', `portal "${readable(portal)}" does not exist`);
  const target = router.target(state.view);
  return target instanceof Wait ? target : { kind: 'borrow', target };
}
