import type { Batch } from '../../isolation/index.js';
import { Refused, statementTooLarge, UnknownTenant } from '../../routing/refused.js';
import { Frontend } from '../../wire/message-types.js';
import { ProtocolError, SqlError } from '../../wire/sql-error.js';
import { FOR_REPLIES } from '../statement/wait.js';
import type { Decision } from './decision.js';
import { decideClose, decideDescribe, decideExecute } from './portals.js';
import { type BatchPlanning, decideQuery, planBatch } from './query.js';
import type { Situation } from './situation.js';
import { decideBind, decideParse } from './statements.js';

const IGNORE: Decision = { kind: 'ignore' };

function refuseFastPath(): never {
  throw new Refused('unsupported', '0A000', 'fast-path function calls are not supported', {
    detail: 'They name a function by number, and drivers use them for large objects, which belong to no tenant.',
    hint: 'Call the function in a SELECT, and keep large values in bytea columns.',
  });
}

type Rule = (situation: Situation) => Decision | Batch;

/** For a message that starts or continues a statement. */
const statement =
  (rule: Rule, plans = false): Rule =>
  (situation) => {
    if (situation.skipping) return IGNORE;
    // A statement that is planned hears of a rollback later, when it is known whether it ends the transaction.
    const error = situation.takeError(!plans);
    if (error) throw error;
    if (situation.client.inbox.oversized) throw situation.client.inbox.refusal ?? statementTooLarge();
    return rule(situation);
  };

function decideSync({ client, lease: { link } }: Situation): Decision {
  client.reader().finish();
  return link ? { kind: 'send', what: 'sync', link } : { kind: 'answer', to: 'sync' };
}

const RULES: Readonly<Record<number, Rule>> = {
  [Frontend.Query]: statement(decideQuery, true),
  [Frontend.Parse]: statement(decideParse, true),
  [Frontend.Bind]: statement(decideBind, true),
  [Frontend.Describe]: statement(decideDescribe),
  [Frontend.Execute]: statement(decideExecute),
  [Frontend.Close]: statement(decideClose),
  [Frontend.FunctionCall]: statement(refuseFastPath),
  [Frontend.Sync]: decideSync,
  [Frontend.Terminate]: ({ lease }) => (lease.owesReplies ? FOR_REPLIES : { kind: 'terminate' }),
  // The link flushes whenever the client's messages run out.
  [Frontend.Flush]: () => IGNORE,
  // Postgres ignores these outside a COPY, as a client may still be sending them after one has failed.
  [Frontend.CopyData]: () => IGNORE,
  [Frontend.CopyDone]: () => IGNORE,
  [Frontend.CopyFail]: () => IGNORE,
};

/** Turns the client's current message into a `Decision`. It writes to neither socket. */
export class Decider {
  readonly #situation: Situation;
  #planning: BatchPlanning | undefined;

  constructor(situation: Situation) {
    this.#situation = situation;
  }

  /** Throws only what ends the session. */
  decide(type: number): Decision {
    const situation = this.#situation;
    const copy = situation.lease.link?.copy;
    if (copy) return { kind: 'send', what: 'copy', copy };
    const rule = RULES[type];
    if (!rule) throw new ProtocolError(`invalid frontend message type ${type}`);
    try {
      // An earlier message may have failed while this one waited.
      if (this.#planning && !situation.skipping) return this.#goOn(this.#planning, situation.takeError(false));
      const decision = rule(situation);
      if (decision.kind !== 'batch') return decision;
      this.#planning = planBatch(situation, decision);
      return this.#goOn(this.#planning, undefined);
    } catch (error) {
      return this.decideFailure(error);
    }
  }

  /** For what was thrown while the message was decided, or carried out. */
  decideFailure(error: unknown): Decision {
    if (!(error instanceof SqlError) || error instanceof ProtocolError) throw error;
    const { router } = this.#situation;
    this.#planning = undefined;
    if (error instanceof Refused) error.sql ??= router.sql;
    return (error instanceof UnknownTenant ? router.lookForTenant() : undefined) ?? { kind: 'refuse', error };
  }

  /** Ends the work on one message. */
  forget(): void {
    this.#planning = undefined;
    this.#situation.router.forget();
    this.#situation.errands.forget();
  }

  #goOn(planning: BatchPlanning, interruption: SqlError | undefined): Decision {
    if (interruption) throw interruption;
    const { done, value } = planning.next();
    if (done) this.#planning = undefined;
    return value;
  }
}
