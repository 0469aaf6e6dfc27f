import type { Batch } from '../isolation/index.js';
import { UTF8 } from '../wire/encoding.js';
import { Inbox } from '../wire/inbox.js';
import { Reader } from '../wire/reader.js';
import { SqlError } from '../wire/sql-error.js';
import type { SessionStart } from './client/conversation.js';
import { Holdings } from './client/holdings.js';
import { ClientNames } from './client/names.js';
import { SessionState } from './client/session-state.js';
import type { Decision } from './decide/decision.js';
import { type ErrandServices, Errands } from './decide/errands.js';
import { decideQuery, planBatch } from './decide/query.js';
import { Router, type RouterServices } from './decide/router.js';
import type { Situation } from './decide/situation.js';
import { mayRunOn, otherLogin } from './link/login-match.js';
import type { Script } from './statement/requests.js';

const NO_ERRANDS: ErrandServices = { sessions: { cancel: async () => false }, changeTenant: async () => {} };

/** The runs of the first `statements`, and the refusal of the next. */
export type Rehearsed = Script & Pick<Batch, 'statements'>;

/** Decides a new session's first Query as the proxy does, and carries none of it out. */
export async function rehearse(services: RouterServices, start: SessionStart, sql: string): Promise<Rehearsed> {
  const situation = newSituation(services, start, sql);
  let statements: Batch['statements'] = [{ text: sql, offset: 0 }];
  try {
    let decision = await afterWaits(() => decideQuery(situation));
    if (decision.kind === 'batch') {
      const batch = decision;
      statements = batch.statements;
      let planning = planBatch(situation, batch);
      decision = await afterWaits(() => {
        const { done, value } = planning.next();
        if (done) planning = planBatch(situation, batch);
        return value;
      });
    }
    return { ...scriptOf(decision), statements };
  } catch (error) {
    if (error instanceof SqlError) return { steps: [], refusal: error, statements };
    throw error;
  }
}

async function afterWaits<Decided extends Decision | Batch>(decide: () => Decided): Promise<Decided> {
  for (;;) {
    const decision = decide();
    if (decision.kind !== 'wait') return decision;
    await decision.until;
  }
}

function scriptOf(decision: Decision): Script {
  if (decision.kind === 'answer' && decision.to === 'query') return { steps: [{ run: decision.run, offset: 0 }] };
  if (decision.kind !== 'send' || decision.what !== 'query') throw new Error('a Query was neither sent nor answered');
  const { script, target } = decision;
  const endpoint = target.database.endpointAs(target.role);
  const stranger = script.steps.findIndex(({ run }) => !mayRunOn({ endpoint }, run));
  return stranger < 0 ? script : { steps: script.steps.slice(0, stranger), refusal: otherLogin() };
}

/** A session that has no socket and never gets a server. */
function newSituation(services: RouterServices, { choice, settings, tracked }: SessionStart, sql: string): Situation {
  const message = Buffer.from(`${sql}\0`);
  const router = new Router(services, choice);
  const state = new SessionState(tracked);
  const lease = {
    link: undefined,
    pinned: false,
    owesReplies: false,
    settings,
    startupSettings: settings,
    wouldWaitFor: () => false,
    waitForMove: () => undefined,
    waitForResume: () => undefined,
  };
  let errands: Errands | undefined;
  return {
    processId: 0,
    get errands() {
      errands ??= new Errands(NO_ERRANDS, this);
      return errands;
    },
    client: {
      address: '',
      inbox: new Inbox(),
      encoding: UTF8,
      reader: () => new Reader(message, 0, message.length),
    },
    state,
    names: new ClientNames(),
    room: new Holdings({ account: router.account(state.view), heldBytes: 0, lease }, false),
    batch: 0,
    skipping: false,
    router,
    lease,
    takeError: () => undefined,
    checkTransaction() {},
    subscribe: () => undefined,
  };
}
