import type { Encoding } from './encoding.js';
import { SMALL_MESSAGE } from './inbox.js';
import { Frontend } from './message-types.js';
import type { Outbox } from './outbox.js';
import { Reader } from './reader.js';
import { SqlError } from './sql-error.js';

const TEXT_FORMAT = 0;

/** A longer name would not fit in an Execute or a Close, and would be copied into errors. */
function readName(reader: Reader): string {
  const { buffer, at, end } = reader;
  if (end - at > SMALL_MESSAGE && buffer.indexOf(0, at) - at > SMALL_MESSAGE)
    throw new SqlError('42622', 'the name of a portal or a prepared statement is too long');
  return reader.rawString();
}

/** A Bind message, checked but left in its buffer: parameters are relayed without being decoded. */
export class Bind {
  readonly portal: string;
  readonly statement: string;
  readonly count: number;
  /** Where it ends in its buffer. */
  readonly end: number;
  readonly #buffer: Buffer;
  readonly #formatCount: number;
  readonly #formats: number;
  readonly #values: number;
  readonly #results: number;
  #decoded: (Buffer | null)[] | undefined;

  constructor(reader: Reader) {
    this.#buffer = reader.buffer;
    this.portal = readName(reader);
    this.statement = readName(reader);
    this.#formatCount = reader.uint16();
    this.#formats = reader.skip(2 * this.#formatCount);
    this.count = reader.uint16();
    this.#values = reader.at;
    for (let index = 0; index < this.count; index += 1) reader.skipValue();
    this.#results = reader.at;
    reader.skip(2 * reader.uint16());
    reader.finish();
    this.end = reader.end;
    if (this.#formatCount > 1 && this.#formatCount !== this.count) {
      throw new SqlError(
        '08P01',
        `bind message has ${this.#formatCount} parameter formats but ${this.count} parameters`,
      );
    }
  }

  isBinary(index: number): boolean {
    return this.#format(index) !== TEXT_FORMAT;
  }

  value(index: number): Buffer | null {
    if (!this.#decoded) {
      const reader = new Reader(this.#buffer, this.#values, this.#results);
      this.#decoded = [];
      while (this.#decoded.length < this.count) this.#decoded.push(reader.value());
    }
    return this.#decoded[index] ?? null;
  }

  resultFormat(column: number): number {
    const count = this.#buffer.readUInt16BE(this.#results);
    return count === 0 ? TEXT_FORMAT : this.#buffer.readUInt16BE(this.#results + 2 + 2 * Math.min(column, count - 1));
  }

  /** Writes it for another statement, with `extra` text parameters after the client's own. */
  write(out: Outbox, statement: string, extra: readonly (string | null)[], encoding: Encoding): void {
    out.begin(Frontend.Bind).rawString(this.portal).rawString(statement);
    if (this.#formatCount === 0) out.int16(0);
    else {
      out.int16(this.count + extra.length);
      for (let index = 0; index < this.count; index += 1) out.int16(this.#format(index));
      for (let index = 0; index < extra.length; index += 1) out.int16(TEXT_FORMAT);
    }
    out.int16(this.count + extra.length).bytes(this.#buffer, this.#values, this.#results);
    for (const value of extra) out.value(value, encoding);
    out.bytes(this.#buffer, this.#results, this.end).end();
  }

  #format(index: number): number {
    if (this.#formatCount === 0) return TEXT_FORMAT;
    return this.#buffer.readUInt16BE(this.#formats + (this.#formatCount === 1 ? 0 : 2 * index));
  }
}
