import type { Sending } from '../decide/decision.js';
import type { Lease } from '../link/lease.js';
import type { Link } from '../link/link.js';
import { mayRunOn, otherLogin } from '../link/login-match.js';
import { sendOneShot } from '../link/send/one-shot.js';
import { sendBind, sendClosePortal, sendDescribe, sendExecute, startPortal } from '../link/send/portals.js';
import { sendScript } from '../link/send/query.js';
import {
  checkedForm,
  describeStatement,
  ensureOnServer,
  enter,
  parseNamed,
  parseUnnamed,
} from '../link/send/statements.js';
import { newPortal } from '../statement/prepared.js';
import type { OneShot } from '../statement/requests.js';
import type { Run } from '../statement/run.js';
import { Wait } from '../statement/wait.js';
import type { Conversation } from './conversation.js';

type Of<Kind> = Extract<Sending, { what: Kind }>;

/** Carries out a decision to send, and has the client's names follow the fate of each message. */
export function send(conversation: Conversation, decision: Sending): Wait | undefined {
  const { client, names, lease, replicaReads } = conversation;
  const isFirst = !lease.link;
  const wait = replicaReads.route(decision);
  if (wait) return wait;
  switch (decision.what) {
    case 'query':
      return query(conversation, decision);
    case 'one-shot':
      return oneShot(conversation, decision.shot, isFirst);
    case 'parse':
      return parse(conversation, decision);
    case 'bind':
    case 'describe-statement':
      return useStatement(conversation, decision);
    case 'describe-portal':
      return void sendDescribe(decision.link, decision.name, decision.run);
    case 'execute':
      return execute(lease, decision);
    case 'close-portal': {
      const { link, name } = decision;
      const portal = names.portal(name);
      sendClosePortal(link, name).settled = (fate) =>
        fate === 'done' && names.portal(name) === portal && names.setPortal(name, undefined);
      return undefined;
    }
    case 'sync':
      decision.link.closeBatch();
      decision.link.sync();
      return void conversation.endBatch();
    case 'copy':
      return void decision.copy.handle(client.inbox.type, client.reader());
  }
}

/** Gets a link that is in the run's context. */
function linkFor(lease: Lease, run: Run): Link | Wait {
  const link = lease.open(run.target, run);
  if (!(link instanceof Wait)) enter(link, run);
  return link;
}

function query(conversation: Conversation, { script, target, first }: Of<'query'>): Wait | undefined {
  const { client, names, lease } = conversation;
  const link = lease.open(target, first);
  if (link instanceof Wait) return link;
  if (!script.steps.every(({ run }) => mayRunOn(link.server, run))) throw otherLogin();
  sendScript(link, script, client.inbox.end === client.inbox.filled).settled = names.dropUnnamed();
  return void conversation.endBatch();
}

function oneShot(conversation: Conversation, shot: OneShot, isFirst: boolean): Wait | undefined {
  const { client, names, lease, batch } = conversation;
  const link = linkFor(lease, shot.run);
  if (link instanceof Wait) return link;
  const portal = newPortal(shot.run, batch);
  shot.statement.planBytes = portal.bytes;
  sendOneShot(link, shot, portal, isFirst, {
    parsed: names.replaceUnnamed(shot.statement),
    bound: names.bindPortal('', portal),
  });
  client.inbox.takeInTheRest();
  return void conversation.endBatch();
}

function parse({ names, lease }: Conversation, { statement, run }: Of<'parse'>): Wait | undefined {
  const link = linkFor(lease, run);
  if (link instanceof Wait) return link;
  if (statement.name === '') {
    const onServer = checkedForm(link, statement, run, 'unnamed');
    parseUnnamed(link, onServer, run, false).settled = names.replaceUnnamed(statement);
  } else {
    parseNamed(link, statement, run).settled = (fate) => {
      statement.failed = fate !== 'done';
      if (statement.failed) names.remove(statement);
    };
    names.add(statement, run.target.memory);
  }
  return void names.used(statement, run, lease.settings);
}

function useStatement(
  { names, lease, batch }: Conversation,
  decision: Of<'bind' | 'describe-statement'>,
): Wait | undefined {
  const { statement, run } = decision;
  const link = linkFor(lease, run);
  if (link instanceof Wait) return link;
  names.used(statement, run, lease.settings);
  const name = ensureOnServer(link, statement, run, batch);
  if (name instanceof Wait) return name;
  if (decision.what === 'describe-statement') return void describeStatement(link, statement, run, name);
  const { bind, slots } = decision;
  sendBind(link, run, bind, name, slots).settled = names.bindPortal(bind.portal, newPortal(run, batch));
  return undefined;
}

function execute(lease: Lease, { link, name, maxRows, run, starts, resumes }: Of<'execute'>): Wait | undefined {
  const entered = run && linkFor(lease, run);
  if (entered instanceof Wait) return entered;
  const entry = starts ? startPortal(link, starts, name, maxRows) : sendExecute(link, name, maxRows, run);
  entry.resumes = resumes;
  return undefined;
}
