import type { Logger } from '../../telemetry/log.js';
import { readFields } from '../../wire/backend-messages.js';
import { Backend, HEADER_SIZE } from '../../wire/message-types.js';
import { Reader } from '../../wire/reader.js';
import type { Link } from './link.js';
import type { Driver } from './owner.js';
import { Relay } from './relay.js';

/** A relay from a replica, whose failures the session first gets a chance to make good. */
export class ReplicaRelay extends Relay {
  readonly #link: Link;
  readonly #driver: Driver;

  constructor(link: Link, driver: Driver, log: Logger) {
    super(link, driver, log);
    this.#link = link;
    this.#driver = driver;
  }

  override message(buffer: Buffer, start: number, end: number): void {
    const isError = buffer[start] === Backend.ErrorResponse;
    if (!isError || !this.#recovers(new Reader(buffer, start + HEADER_SIZE, end))) super.message(buffer, start, end);
  }

  override tick(now: number): void {
    if (this.#link.replica?.letsDown(this.#link.server)) this.#driver.pump();
    if (!this.#link.isReleased) super.tick(now);
  }

  override lost(cause: unknown): void {
    if (!this.#driver.recover('loss')) super.lost(cause);
  }

  /** A refusal, a cancel, a timeout and a bad value are the client's. Some other errors end the connection. */
  #recovers(error: Reader): boolean {
    const fields = readFields(error);
    const code = fields.get('C') ?? '';
    const entry = this.#link.queue.head;
    if (!entry || entry.critical || fields.get('V') !== 'ERROR') return false;
    if (entry.standsFor !== undefined || code === '57014' || code.startsWith('22')) return false;
    if (!this.#driver.recover('error')) return false;
    if (entry.precaution?.kind === 'promoted') entry.precaution.cached.prepared = false;
    return true;
  }
}
