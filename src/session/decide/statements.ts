import { isQuery } from '../../isolation/index.js';
import { RankedError } from '../../routing/refused.js';
import { Bind } from '../../wire/bind.js';
import {
  describesPortalAt,
  isExecutedNext,
  isSyncNext,
  limitOfOnlyRun,
  unnamedBindEnd,
} from '../../wire/look-ahead.js';
import { HEADER_SIZE } from '../../wire/message-types.js';
import { Reader } from '../../wire/reader.js';
import { recallParse } from '../../wire/recent-parses.js';
import { SqlError } from '../../wire/sql-error.js';
import { serverStatement } from '../link/send/server-statements.js';
import { parseSettings } from '../link/send/statements.js';
import { admitBind, checkParameterTypes } from '../statement/parameters.js';
import {
  type ClientStatement,
  newPortal,
  newStatement,
  promiseShape,
  readable,
  statementBytes,
} from '../statement/prepared.js';
import type { OneShot } from '../statement/requests.js';
import { Run } from '../statement/run.js';
import { FOR_REPLIES, Wait } from '../statement/wait.js';
import type { Decision } from './decision.js';
import { localAnswer } from './local-answer.js';
import { checkRoomToKeep, planRun } from './plan-run.js';
import type { Situation } from './situation.js';

// The messages of the extended protocol that name a statement.

export function decideParse(situation: Situation): Decision {
  const { client, names, lease, state, batch } = situation;
  const { buffer, start, end } = client.inbox;
  const { name, sql, types } = recallParse(buffer, start, end, client.encoding);
  const run = planOne(situation, sql, types);
  if (run instanceof Wait) return run;
  run.typesCheck = checkParameterTypes(types, run.target.scope);
  if (names.find(name)) {
    const allowedAfterFailure = run.endsTransaction || run.plan.effects.some(({ kind }) => kind === 'rollback-to');
    throw new RankedError(allowedAfterFailure, '42P05', `prepared statement "${readable(name)}" already exists`);
  }
  if (name !== '') checkRoomToKeep(statementBytes({ name, sql, types }), run);
  const statement = newStatement(name, sql, types, lease.link ? parseSettings(lease.link) : lease.settings, batch);
  const shot = name === '' ? readOneShot(client, statement, run) : undefined;
  const answer = shot && localAnswer(situation, run);
  // With a limit of one row, Postgres would leave the portal suspended.
  if (answer && (shot.maxRows !== 1 || answer.columns.length === 0))
    return { kind: 'answer', to: 'one-shot', shot, answer };
  const isLocal = run.plan.answer || run.plan.effects.some(({ kind }) => kind === 'cancel');
  const needsNoServer = isLocal && !lease.link && (state.status !== 'E' || run.endsTransaction);
  if (!run.typesCheck && (needsNoServer || (name !== '' && promiseKnownShape(situation, statement, run))))
    return { kind: 'answer', to: 'parse', statement, run };
  return shot ? { kind: 'send', what: 'one-shot', shot } : { kind: 'send', what: 'parse', statement, run };
}

export function decideBind(situation: Situation): Decision {
  const { client, names, batch } = situation;
  const bind = new Bind(client.reader());
  const statement = findStatement(situation, bind.statement);
  if (statement instanceof Wait) return statement;
  const run = planOne(situation, statement.sql, statement.types);
  if (run instanceof Wait) return run;
  const slots = admitBind(bind, statement, run, client.encoding);
  const cancelling = situation.errands.cancel(run);
  if (cancelling) return cancelling;
  if (bind.portal !== '') {
    names.checkPortalRoom();
    situation.room.require(run.bytes, 'a portal');
  } else if (run.changes.length > 0) situation.room.plan(run.bytes);
  // With its Execute next, no server can come between, and none needs to know of the portal.
  const columns = run.plan.answer?.columns.length;
  const runsNext = columns !== undefined && bind.portal === '' && isExecutedNext(client.inbox, columns);
  const answer = runsNext && localAnswer(situation, run);
  if (answer) return { kind: 'answer', to: 'bind', portal: newPortal(run, batch, { answer, bind }) };
  return { kind: 'send', what: 'bind', statement, run, bind, slots };
}

export function decideDescribeStatement(situation: Situation, name: string): Decision {
  const statement = findStatement(situation, name);
  if (statement instanceof Wait) return statement;
  const run = planOne(situation, statement.sql, statement.types);
  return run instanceof Wait ? run : { kind: 'send', what: 'describe-statement', statement, run };
}

function planOne(situation: Situation, sql: string, types: readonly number[]): Run | Wait {
  const run = planRun(situation, sql, { types });
  if (run instanceof Run || run instanceof Wait) return run;
  throw new SqlError('42601', 'cannot insert multiple commands into a prepared statement');
}

function findStatement({ names, lease, batch }: Situation, name: string): ClientStatement | Wait {
  const current = name === '' ? names.unnamedOf(batch) : names.find(name);
  if (current) return current;
  if (name === '' && lease.owesReplies) return FOR_REPLIES;
  if (name === '' && names.confirmedUnnamed) return names.confirmedUnnamed;
  const subject = name === '' ? 'unnamed prepared statement' : `prepared statement "${readable(name)}"`;
  throw new SqlError('26000', `${subject} does not exist`, { routine: 'FetchPreparedStatement' });
}

/** For the current Parse. Undefined unless nothing after it could fail in the proxy, or have to wait. */
function readOneShot(
  { inbox, encoding }: Situation['client'],
  statement: ClientStatement,
  run: Run,
): OneShot | undefined {
  const { plan } = run;
  const isPlain = plan.answer ? plan.effects[0]?.kind !== 'manage' : isQuery(plan) && plan.effects.length === 0;
  const end = isPlain ? unnamedBindEnd(inbox) : undefined;
  const maxRows = end === undefined ? undefined : limitOfOnlyRun(inbox, end);
  if (end === undefined || maxRows === undefined || end - inbox.end > run.target.limits.messageSize) return undefined;
  try {
    const bind = new Bind(new Reader(inbox.buffer, inbox.end + HEADER_SIZE, end));
    const slots = admitBind(bind, statement, run, encoding);
    const parseSize = inbox.end - inbox.start + HEADER_SIZE;
    return { statement, run, bind, slots, describes: describesPortalAt(inbox, end), maxRows, parseSize };
  } catch (error) {
    // The Bind will meet it again, and report it in its place.
    if (error instanceof SqlError) return undefined;
    throw error;
  }
}

/**
 * Spares a client the wait for a busy pool when it only prepares a statement that is known to be valid. One thread
 * may drive many clients, as in pgbench, and while it blocks here the others cannot give their connections back.
 */
function promiseKnownShape({ lease, state, client }: Situation, statement: ClientStatement, run: Run): boolean {
  if (!lease.wouldWaitFor(run.target) || state.status === 'E' || !isSyncNext(client.inbox)) return false;
  const { lastShape } = serverStatement(statement, run, lease.settings);
  if (lastShape === undefined) return false;
  promiseShape(statement, run, lastShape);
  statement.reparsedIn = -1;
  return true;
}
