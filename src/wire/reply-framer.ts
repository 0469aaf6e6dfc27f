import { FieldCutter } from './field-cutter.js';
import { Backend, HEADER_SIZE } from './message-types.js';
import { ProtocolError, SqlError } from './sql-error.js';

export interface ReplySink {
  /** While true, DataRow and CopyData go to `rows` rather than to `message`. */
  readonly streamsRows: boolean;
  /** A run of rows with their headers. It may start or end inside a row; `count` is how many start in it. */
  rows(buffer: Buffer, start: number, end: number, count: number): void;
  /** One whole message, from its type byte. The buffer is reused after the call. */
  message(buffer: Buffer, start: number, end: number): void;
}

/** Room for a client's settings, which are read back in hex. */
const MOST_GATHERED = 4 * 1024 * 1024;

const isRow = (type: number | undefined) => type === Backend.DataRow || type === Backend.CopyData;

/** Frames a server's bytes. Rows stream through in runs, however large they are; other messages are gathered. */
export class ReplyFramer {
  #rowBytesLeft = 0;
  #partial: Buffer[] = [];
  #partialLength = 0;
  #needed = 0;
  #cutter: FieldCutter | undefined;

  /** Part of a row has been passed on, so nothing else can be put into the stream. */
  get insideRow(): boolean {
    return this.#rowBytesLeft > 0;
  }

  feed(chunk: Buffer, length: number, sink: ReplySink): void {
    let at = Math.min(this.#rowBytesLeft, length);
    if (at > 0) {
      this.#rowBytesLeft -= at;
      sink.rows(chunk, 0, at, 0);
    }
    while (this.#needed > 0 && at < length) at = this.#gather(chunk, at, length, sink);
    this.#split(chunk, at, length, sink);
  }

  #split(buffer: Buffer, from: number, length: number, sink: ReplySink): void {
    let at = from;
    while (length - at >= HEADER_SIZE) {
      if (isRow(buffer[at]) && sink.streamsRows) {
        at = this.#passRows(buffer, at, length, sink);
        continue;
      }
      const end = messageEnd(buffer, at);
      if (end > length) break;
      sink.message(buffer, at, end);
      at = end;
    }
    if (at >= length) return;
    this.#needed = length - at < HEADER_SIZE ? HEADER_SIZE : messageEnd(buffer, at) - at;
    this.#partial = [Buffer.from(buffer.subarray(at, length))];
    this.#partialLength = length - at;
    if (this.#needed <= MOST_GATHERED) return;
    const type = buffer[at];
    if (type !== Backend.ErrorResponse && type !== Backend.NoticeResponse)
      throw new SqlError('54000', 'a reply that the proxy must read, such as the value of a setting, is too large');
    this.#cutter = new FieldCutter(type);
    this.#cutter.push(buffer.subarray(at + HEADER_SIZE, length));
  }

  #passRows(buffer: Buffer, start: number, length: number, sink: ReplySink): number {
    let at = start;
    let count = 0;
    for (; length - at >= HEADER_SIZE && isRow(buffer[at]); count += 1) at = messageEnd(buffer, at);
    this.#rowBytesLeft = Math.max(0, at - length);
    sink.rows(buffer, start, Math.min(at, length), count);
    return at;
  }

  /** Adds to a cut-off header or message, and returns where the bytes that it did not need start. */
  #gather(chunk: Buffer, at: number, length: number, sink: ReplySink): number {
    const end = Math.min(length, at + this.#needed - this.#partialLength);
    if (this.#cutter) this.#cutter.push(chunk.subarray(at, end));
    else this.#partial.push(Buffer.from(chunk.subarray(at, end)));
    this.#partialLength += end - at;
    if (this.#partialLength < this.#needed) return end;
    const whole = this.#cutter?.finish() ?? Buffer.concat(this.#partial);
    this.#cutter = undefined;
    this.#partial = [];
    this.#needed = 0;
    this.#split(whole, 0, whole.length, sink);
    const rest = Math.min(this.#rowBytesLeft, length - end);
    this.#rowBytesLeft -= rest;
    if (rest > 0) sink.rows(chunk, end, end + rest, 0);
    return end + rest;
  }
}

function messageEnd(buffer: Buffer, at: number): number {
  const length = buffer.readInt32BE(at + 1);
  if (length < 4) throw new ProtocolError('the server sent an invalid message length');
  return at + 1 + length;
}
