import { Frontend, HEADER_SIZE } from './message-types.js';
import { ProtocolError, type SqlError } from './sql-error.js';

export interface SizeLimits {
  readonly statementSize: number;
  readonly messageSize: number;
}

/** Postgres's own limit for messages that carry no SQL or data. */
export const SMALL_MESSAGE = 10_000;
/** Room in a Parse for the statement's name and 65,535 parameter types. */
const PARSE_OVERHEAD = 4 * 65_536 + 1024;
/** About one read from a socket. */
const PIECE = 64 * 1024;
const EMPTY: Buffer = Buffer.alloc(0);

/**
 * Frames a client's bytes. The current message stays until it is consumed, so a session that must wait can come back
 * to it. Its body is `buffer` from `start` to `end`.
 */
export class Inbox {
  buffer = EMPTY;
  type = 0;
  start = 0;
  end = 0;
  /** The current message is too large, and its body is discarded as it arrives. */
  oversized = false;
  /** Why, unless it is SQL past the size limit. */
  refusal: SqlError | undefined;
  /** The size of the current message, once room has been made for it. */
  #reserved = 0;
  /** What is left of a long CopyData, which is given in pieces as it arrives: before the current piece, and after it. */
  #copyLeft = 0;
  #copyLeftNext = 0;
  #rememberedBytes = 0;
  /** Where the current message's header starts. */
  #offset = 0;
  /** Bytes of `buffer` that are filled; the rest is room for a message that is still arriving. */
  filled = 0;
  #toDiscard = 0;
  /** While messages are remembered: those of earlier buffers, and where they start in this one. */
  #remembered: Buffer[] | undefined;
  #rememberedFrom = 0;

  get buffered(): number {
    return this.filled - this.#offset;
  }

  get unread(): Buffer {
    return this.buffer.subarray(this.#offset, this.filled);
  }

  /** A message with room made for it counts twice, as it is about to be copied. */
  get heldBytes(): number {
    return this.buffer.length + this.#reserved + this.#rememberedBytes;
  }

  /** After `next` has found no whole message: the size of a large one that awaits `reserve` or `discard`, or 0. */
  get announced(): number {
    if (this.#reserved > 0 || this.#copyLeft > 0 || this.buffered < HEADER_SIZE) return 0;
    const size = this.end - this.#offset;
    return size > SMALL_MESSAGE && this.type !== Frontend.CopyData ? size : 0;
  }

  reserve(): void {
    this.#reserved = this.announced;
    this.#moveTo(this.#reserved + Math.min(this.#reserved, PIECE));
  }

  discard(refusal?: SqlError): void {
    this.oversized = true;
    this.refusal = refusal;
    this.forget();
    this.#toDiscard = Math.max(0, this.end - this.filled);
    this.#offset = Math.min(this.end, this.filled);
  }

  push(received: Buffer): void {
    const discarded = Math.min(this.#toDiscard, received.length);
    this.#toDiscard -= discarded;
    const chunk = discarded > 0 ? received.subarray(discarded) : received;
    if (this.buffered === 0) {
      this.#adopt(chunk, chunk.length);
      return;
    }
    if (this.filled + chunk.length > this.buffer.length)
      this.#moveTo(this.buffered + chunk.length + Math.min(this.buffered, 8 * PIECE));
    this.filled += chunk.copy(this.buffer, this.filled);
  }

  /** Keeps the messages from the current one on, for `rewind`. */
  remember(): void {
    this.#remembered = [];
    this.#rememberedFrom = this.#offset;
  }

  forget(): void {
    this.#remembered = undefined;
    this.#rememberedBytes = 0;
  }

  /** Makes the remembered messages the next again, but for their first `skipped` bytes. False if they are not all there. */
  rewind(skipped: number): boolean {
    const earlier = this.#remembered;
    this.forget();
    if (!earlier) return false;
    const joined = Buffer.concat([...earlier, this.buffer.subarray(this.#rememberedFrom, this.filled)]).subarray(
      skipped,
    );
    this.#adopt(joined, joined.length);
    this.#reserved = this.#copyLeft = this.#copyLeftNext = 0;
    return true;
  }

  endsWith(bytes: Buffer): boolean {
    return this.buffered >= bytes.length && bytes.equals(this.buffer.subarray(this.filled - bytes.length, this.filled));
  }

  /** Whether a whole message is there, or a piece of a long CopyData. */
  next(limits: SizeLimits): boolean {
    if (this.oversized) return true;
    if (this.#copyLeft > 0) return this.#nextPiece(this.#offset, this.#copyLeft);
    if (this.buffered < HEADER_SIZE) return false;
    const type = this.buffer[this.#offset] as number;
    const length = this.buffer.readInt32BE(this.#offset + 1);
    if (length < 4 || length > SMALL_MESSAGE) this.#checkLength(type, length, limits);
    this.type = type;
    this.start = this.#offset + HEADER_SIZE;
    this.end = this.#offset + 1 + length;
    if (type === Frontend.CopyData && length > PIECE) return this.#nextPiece(this.start, this.end - this.start);
    if (length <= limits.statementSize || !exceedsStatementSize(type, length, limits)) return this.end <= this.filled;
    this.discard();
    return true;
  }

  /** Like `next`, for the first packets, which have no type byte. */
  nextStartup(): boolean {
    if (this.buffered < 4) return false;
    const length = this.buffer.readInt32BE(this.#offset);
    if (length < 8 || length > SMALL_MESSAGE) throw new ProtocolError('invalid length of startup packet');
    this.start = this.#offset + 4;
    this.end = this.#offset + length;
    return this.end <= this.filled;
  }

  consume(): void {
    if (this.oversized) this.oversized = false;
    else this.#offset = this.end;
    this.refusal = undefined;
    this.#reserved = 0;
    this.#copyLeft = this.#copyLeftNext;
    if (this.buffered === 0) this.#adopt(EMPTY, 0);
    // The few bytes behind a large message must not keep its buffer.
    else if (this.#offset > PIECE + this.buffered) this.#moveTo(this.buffered);
  }

  /** Consumes bytes that are no message. */
  skip(length: number): void {
    this.end = this.#offset + length;
    this.consume();
  }

  /** Makes the whole messages that follow the current one part of it, to be consumed with it. */
  takeInTheRest(): void {
    this.end = this.filled;
  }

  #nextPiece(start: number, left: number): boolean {
    this.start = start;
    this.end = Math.min(this.filled, start + Math.min(left, PIECE));
    this.#copyLeftNext = left - (this.end - start);
    return this.end > start;
  }

  #moveTo(size: number): void {
    const buffer = Buffer.allocUnsafe(size);
    this.#adopt(buffer, this.buffer.copy(buffer, 0, this.#offset, this.filled));
  }

  #adopt(buffer: Buffer, filled: number): void {
    if (this.#remembered && this.#offset > this.#rememberedFrom) {
      this.#remembered.push(this.buffer.subarray(this.#rememberedFrom, this.#offset));
      this.#rememberedBytes += this.buffer.length;
    }
    this.#rememberedFrom = 0;
    this.buffer = buffer;
    this.#offset = 0;
    this.filled = filled;
  }

  #checkLength(type: number, length: number, limits: SizeLimits): void {
    if (length < 4 || !CARRY_DATA.includes(type)) throw new ProtocolError('invalid message length');
    if (length <= limits.messageSize) return;
    throw new ProtocolError(`a message of ${length} bytes is too large`, {
      hint: 'The limit is `limits.message_size`.',
    });
  }
}

const CARRY_DATA: readonly number[] = [
  Frontend.Query,
  Frontend.Parse,
  Frontend.Bind,
  Frontend.CopyData,
  Frontend.FunctionCall,
  Frontend.Password,
];

function exceedsStatementSize(type: number, length: number, { statementSize }: SizeLimits): boolean {
  if (type === Frontend.Query) return length - HEADER_SIZE > statementSize;
  return type === Frontend.Parse && length > statementSize + PARSE_OVERHEAD;
}
