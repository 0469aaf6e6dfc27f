import type { ReportedParameters } from '../../pool/reported-parameters.js';
import { Backend } from '../../wire/message-types.js';
import type { ClientStatement } from '../messages/client-names.js';
import { notePromotedRun } from '../messages/promotion.js';
import type { Run } from '../run.js';
import type { Session } from '../session.js';
import type { Pace } from './pace.js';

/** The message that opens a rider's batch. A Parse is not sent, as the server has the statement prepared. */
export type Opening =
  { readonly message: 'query' | 'bind' } | { readonly message: 'parse'; readonly statement: ClientStatement };

/**
 * One client's place in a convoy. Its batch stays in the inbox, and its replies in the outbox, until the server has
 * finished it. So until then the ride can be given up, and the client will never know of it.
 */
export class Seat {
  /** Once false, the rest of its replies go to nobody. */
  awaitsReplies = true;
  /** The next replies are to the check of its plan's assumptions. */
  awaitsCheck: boolean;
  #answered = false;
  #rows = 0;
  #rowBytes = 0;
  readonly #batchBytes: number;

  constructor(
    readonly session: Session,
    readonly run: Run,
    readonly pace: Pace,
    private readonly opening: Opening,
  ) {
    this.awaitsCheck = run.plan.assumptions !== undefined;
    this.#batchBytes = session.client.inbox.buffered;
  }

  /** `rows` is how many rows start in these bytes, if they are rows. */
  receive(buffer: Buffer, start: number, end: number, rows?: number): void {
    if (!this.awaitsReplies) return;
    const { out } = this.session.client;
    if (!this.#answered && this.opening.message === 'parse') out.begin(Backend.ParseComplete).end();
    this.#answered = true;
    out.bytes(buffer, start, end);
    if (rows === undefined) return;
    this.#rows += rows;
    this.#rowBytes += end - start;
    if (!out.congested) return;
    this.pace.heldUp();
    this.sendBack();
  }

  /** The server worked on it from `start` to `end`, and it succeeded. */
  arrive(start: number, end: number, parameters: ReportedParameters): void {
    if (!this.awaitsReplies) return;
    this.awaitsReplies = false;
    const { session, run, opening } = this;
    const { meter } = run.target;
    meter.received(this.#batchBytes);
    meter.returned(this.#rows, this.#rowBytes);
    meter.statement((end - start) / 1000);
    if (opening.message === 'parse') notePromotedRun(run, start, end);
    if (opening.message !== 'bind')
      session.names.settleUnnamed(opening.message === 'parse' ? opening.statement : undefined);
    session.lease.alight();
    session.finishRide(this.#batchBytes, parameters);
  }

  /** Has the batch handled again, on a connection of its own. */
  sendBack(): void {
    if (!this.awaitsReplies) return;
    this.vacate();
    this.run.target.usage?.refund();
    this.session.sentBackIn = this.session.batch;
    this.session.pump();
  }

  /** Leaves the session as it was before it boarded. */
  vacate(): void {
    this.awaitsReplies = false;
    this.session.client.out.discard();
    this.session.lease.alight();
  }
}
