import { performance } from 'node:perf_hooks';
import type { ReportedParameters } from '../../pool/reported-parameters.js';
import type { ServerConnection, ServerListener } from '../../pool/server-connection.js';
import type { Target } from '../../routing/targets.js';
import { Backend, HEADER_SIZE, IDLE_STATUS } from '../../wire/message-types.js';
import type { Outbox } from '../../wire/outbox.js';
import { ProtocolError } from '../../wire/sql-error.js';
import type { Pace } from './pace.js';
import type { Seat } from './seat.js';

export const MAX_SEATS = 16;
/** How long the riders may take together, at their best and as a rule. It bounds what the last one pays for its seat. */
const MAX_BEST_MS = 1;
const MAX_TYPICAL_MS = 4;

// In the pool's ticks rather than by the clock: replies are read between ticks, so a pause of the proxy's own is no stall.
const STALLED_TICKS = 5;
const GIVE_UP_TICKS = 500;

/** The convoys that leave when this turn of the event loop ends. */
let boarding: Convoy[] = [];

/**
 * Quick reads by one tenant's clients that arrive together, sent on one connection in one write. Waking a server
 * process costs more than such a read. Each has its own Sync, and so its own transaction.
 *
 * A convoy delivers nothing but plain success. A rider that meets anything else, or is held up, is sent back to be
 * handled as if convoys did not exist, which is why only a statement that can safely run twice may ride.
 */
export class Convoy implements ServerListener {
  readonly streamsRows = true;
  readonly #seats: Seat[] = [];
  readonly #parameters: ReportedParameters;
  /** The index of the seat that the server is answering, and since when. */
  #current = 0;
  #since: number;
  #departedAt: number;
  #bestMs = 0;
  #typicalMs = 0;
  #ticks = 0;
  #cancelling = false;
  #ended = false;

  static findBoarding(target: Target, pace: Pace): Convoy | undefined {
    for (let index = boarding.length - 1; index >= 0; index -= 1) {
      const convoy = boarding[index] as Convoy;
      if (convoy.target === target && convoy.#hasRoomFor(pace)) return convoy;
    }
    return undefined;
  }

  static #departAll(): void {
    const leaving = boarding;
    boarding = [];
    const now = performance.now();
    for (const convoy of leaving) {
      convoy.#since = convoy.#departedAt = now;
      convoy.server.out.flush();
    }
  }

  /** Takes over a borrowed connection, and gives it back in the end. */
  constructor(
    private readonly target: Target,
    readonly server: ServerConnection,
  ) {
    this.#parameters = server.parameters;
    // Another's flush can send it off before its time.
    this.#since = this.#departedAt = server.since;
    server.listener = this;
    if (boarding.push(this) === 1) setImmediate(Convoy.#departAll);
  }

  /** Replies are matched to seats by their order alone, so a seat and its batch go in as one step. */
  add(seat: Seat, writeBatch: (out: Outbox) => void): void {
    writeBatch(this.server.out);
    this.#seats.push(seat);
    this.#bestMs += seat.pace.bestMs;
    this.#typicalMs += seat.pace.typicalMs;
  }

  rows(buffer: Buffer, start: number, end: number, count: number): void {
    this.#answered.receive(buffer, start, end, count);
  }

  message(buffer: Buffer, start: number, end: number): void {
    const seat = this.#answered;
    if (seat.awaitsCheck) {
      if (buffer[start] === Backend.RowDescription) seat.awaitsCheck = false;
      // After an error the server would skip any Query up to the next Sync, and so answer out of turn.
      else if (buffer[start] !== Backend.ParameterDescription) throw new ProtocolError("a plan's assumptions failed");
      return;
    }
    switch (buffer[start]) {
      case Backend.BindComplete:
      case Backend.RowDescription:
      case Backend.NoData:
      case Backend.CommandComplete:
      case Backend.PortalSuspended:
        seat.receive(buffer, start, end);
        break;
      case Backend.ErrorResponse:
      case Backend.NoticeResponse:
        seat.pace.failed();
        seat.sendBack();
        break;
      case Backend.ReadyForQuery:
        if (buffer[start + HEADER_SIZE] !== IDLE_STATUS || this.server.parameters !== this.#parameters)
          throw new ProtocolError("a read changed the server's state");
        this.#advance(seat);
        break;
      default:
        throw new ProtocolError(`the server sent an unexpected message of type ${buffer[start]}`);
    }
  }

  progressed(): void {
    if (this.#current === this.#seats.length && !this.#cancelling) this.#end();
  }

  tick(): void {
    this.#ticks += 1;
    if (this.#ticks === STALLED_TICKS) {
      this.#seats[this.#current]?.pace.heldUp();
      this.#sendAllBack();
    }
    if (this.#ticks >= GIVE_UP_TICKS) this.lost();
    else if (this.#ticks >= STALLED_TICKS && !this.#cancelling) void this.#cancel();
  }

  lost(): void {
    this.server.close();
    this.#end();
    this.#sendAllBack();
  }

  get #answered(): Seat {
    const seat = this.#seats[this.#current];
    if (!seat) throw new ProtocolError('the server sent a message that nothing awaits');
    return seat;
  }

  #hasRoomFor({ bestMs, typicalMs }: Pace): boolean {
    if (this.#ended || this.#seats.length >= MAX_SEATS) return false;
    return this.#bestMs + bestMs <= MAX_BEST_MS && this.#typicalMs + typicalMs <= MAX_TYPICAL_MS;
  }

  #advance(seat: Seat): void {
    const start = this.#since;
    this.#since = performance.now();
    this.#current += 1;
    // Replies come in bunches, so the time between two of them says little.
    if (seat.awaitsReplies) seat.pace.ran((this.#since - this.#departedAt) / this.#current);
    seat.arrive(start, this.#since, this.#parameters);
  }

  #sendAllBack(): void {
    for (const seat of this.#seats) seat.sendBack();
  }

  /** Stops one statement. Until the request has landed the connection is kept, or it could hit the next client. */
  async #cancel(): Promise<void> {
    this.#cancelling = true;
    const delivered = await this.server.cancel();
    this.#cancelling = false;
    if (delivered) this.progressed();
    else this.lost();
  }

  #end(): void {
    if (this.#ended) return;
    this.#ended = true;
    this.target.database.takeBack(this.server);
  }
}
