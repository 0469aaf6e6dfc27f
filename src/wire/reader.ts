import type { Encoding } from './encoding.js';
import { ProtocolError } from './sql-error.js';

const malformed = () => new ProtocolError('invalid message format');

/** Reads the fields of one message, and throws rather than pass its end. */
export class Reader {
  constructor(
    readonly buffer: Buffer,
    public at: number,
    readonly end: number,
  ) {}

  byte(): number {
    return this.buffer[this.skip(1)] as number;
  }

  uint16(): number {
    return this.buffer.readUInt16BE(this.skip(2));
  }

  int32(): number {
    return this.buffer.readInt32BE(this.skip(4));
  }

  /** A string whose characters are its bytes: names pass through in whatever encoding they came in. */
  rawString(): string {
    const start = this.#skipString();
    return start === this.at - 1 ? '' : this.buffer.toString('latin1', start, this.at - 1);
  }

  string(encoding: Encoding): string {
    const start = this.#skipString();
    return encoding.decode(this.buffer, start, this.at - 1);
  }

  /** A value behind its length; null for SQL's NULL. */
  value(): Buffer | null {
    const length = this.int32();
    return length === -1 ? null : this.buffer.subarray(this.skip(length), this.at);
  }

  skipValue(): void {
    const length = this.int32();
    if (length !== -1) this.skip(length);
  }

  rest(): Buffer {
    return this.buffer.subarray(this.skip(this.end - this.at), this.end);
  }

  /** Returns where the skipped bytes start. */
  skip(count: number): number {
    const start = this.at;
    if (count < 0 || start + count > this.end) throw malformed();
    this.at += count;
    return start;
  }

  finish(): void {
    if (this.at !== this.end) throw malformed();
  }

  #skipString(): number {
    const terminator = this.buffer[this.at] === 0 ? this.at : this.buffer.indexOf(0, this.at);
    return this.skip(terminator < 0 ? -1 : terminator + 1 - this.at);
  }
}
