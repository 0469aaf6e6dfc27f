import type { Answer } from '../../isolation/index.js';
import { outranksAbort, transactionAborted } from '../../routing/refused.js';
import { writeCommandComplete } from '../../wire/backend-messages.js';
import type { Bind } from '../../wire/bind.js';
import { Backend, Frontend } from '../../wire/message-types.js';
import type { SqlError } from '../../wire/sql-error.js';
import type { LocalAnswer } from '../decide/decision.js';
import { failQuery } from '../link/send/query.js';
import { supply } from '../link/send/statements.js';
import { newPortal } from '../statement/prepared.js';
import type { OneShot } from '../statement/requests.js';
import type { Run } from '../statement/run.js';
import type { ClientConnection } from './connection.js';
import type { Conversation } from './conversation.js';

const TEXT_TYPE = 25;
const CLOSE_COMPLETE = Buffer.from([Backend.CloseComplete, 0, 0, 0, 4]);

/** Carries out a decision to answer without a server. */
export function answerLocally(conversation: Conversation, decision: LocalAnswer): void {
  const { client, names } = conversation;
  switch (decision.to) {
    case 'query':
      describeAnswer(client, decision.answer);
      giveAnswer(conversation, decision.run, decision.answer);
      names.dropUnnamed()('done');
      conversation.finishLocally();
      break;
    case 'one-shot':
      answerOneShot(conversation, decision.shot, decision.answer);
      break;
    case 'parse':
      if (decision.statement.name === '') names.settleUnnamed(decision.statement);
      else names.add(decision.statement, decision.run.target.memory);
      names.used(decision.statement, decision.run, conversation.lease.settings);
      client.out.begin(Backend.ParseComplete).end();
      break;
    case 'bind':
      names.setPortal('', decision.portal);
      client.out.begin(Backend.BindComplete).end();
      break;
    case 'describe':
      describeAnswer(client, decision.answer, decision.bind);
      break;
    case 'execute':
      if (decision.portal.executed) writeCommandComplete(client.out, 'SELECT 0');
      else giveAnswer(conversation, decision.portal.run, decision.answer);
      decision.portal.executed = true;
      break;
    case 'close':
      close(conversation, decision.isPortal, decision.name);
      break;
    case 'sync': {
      // A Sync commits an implicit transaction, so it must not pass in silence when that has been rolled back.
      const error = conversation.takeError(conversation.state.status === 'I');
      if (error) conversation.sendError(error);
      conversation.finishLocally();
      break;
    }
    default:
      decision satisfies never;
  }
}

/** Fails the current message as the server would have. */
export function refuse(conversation: Conversation, error: SqlError): void {
  const { client, names, state } = conversation;
  const { link } = conversation.lease;
  const { type, oversized } = client.inbox;
  const isSimple = type === Frontend.Query || type === Frontend.FunctionCall;
  const dropsUnnamed =
    type === Frontend.Query || (type === Frontend.Parse && !oversized && client.reader().byte() === 0);
  const settled = dropsUnnamed ? names.dropUnnamed() : undefined;
  if (!isSimple) conversation.skipToSync();
  if (!link) {
    conversation.sendError(state.status === 'E' && !outranksAbort(error) ? transactionAborted() : error);
    conversation.failed();
    settled?.('failed');
    if (isSimple) conversation.finishLocally();
  } else if (isSimple) {
    failQuery(link, error).settled = settled;
    conversation.endBatch();
  } else link.failBatch(error).settled = settled;
}

function answerOneShot(conversation: Conversation, { statement, run, bind, describes }: OneShot, answer: Answer): void {
  const { client, names } = conversation;
  names.settleUnnamed(statement);
  const portal = newPortal(run, conversation.batch, { answer, bind });
  portal.executed = true;
  names.setPortal('', portal);
  client.out.begin(Backend.ParseComplete).end();
  client.out.begin(Backend.BindComplete).end();
  if (describes) describeAnswer(client, answer, bind);
  giveAnswer(conversation, run, answer);
  conversation.finishLocally();
  client.inbox.takeInTheRest();
}

/** Only the client's name goes. The server's statement is shared, and stays until it is evicted. */
function close({ client, names, lease: { link } }: Conversation, isPortal: boolean, name: string): void {
  if (isPortal) names.setPortal(name, undefined);
  const statement = isPortal ? undefined : names.find(name);
  const restore = statement && names.remove(statement);
  const settled = !isPortal && name === '' ? names.replaceUnnamed(undefined) : undefined;
  if (!link) {
    client.out.bytes(CLOSE_COMPLETE);
    settled?.('done');
    return;
  }
  if (statement && !link.drained) link.awaitBatch();
  supply(link, CLOSE_COMPLETE, settled ?? ((fate) => fate !== 'done' && !statement?.failed && restore?.()));
}

/** As the reply to a Describe of the portal that `bind` made, or without it, to a Query. */
function describeAnswer({ out, encoding }: ClientConnection, { columns }: Answer, bind?: Bind): void {
  if (columns.length === 0) {
    if (bind) out.begin(Backend.NoData).end();
    return;
  }
  out.begin(Backend.RowDescription).int16(columns.length);
  for (let index = 0; index < columns.length; index += 1) {
    out
      .string(columns[index] as string, encoding)
      .int32(0)
      .int16(0)
      .int32(TEXT_TYPE)
      .int16(-1)
      .int32(-1);
    out.int16(bind?.resultFormat(index) ?? 0);
  }
  out.end();
}

function giveAnswer(conversation: Conversation, run: Run, { columns, tag }: Answer): void {
  const { client, state } = conversation;
  if (columns.length > 0) {
    client.out.begin(Backend.DataRow).int16(columns.length);
    for (const change of run.changes)
      client.out.value((change.kind === 'set' && change.written) || '', client.encoding);
    client.out.end();
  }
  writeCommandComplete(client.out, state.status === 'E' ? 'ROLLBACK' : tag);
  run.target.meter.statement(0);
  for (const change of run.changes) {
    if (change.kind === 'begin') conversation.lease.deferBegin(change.hasOptions ? run.text() : 'BEGIN');
    conversation.apply(change);
  }
}
