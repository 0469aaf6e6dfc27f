import type { Socket } from 'node:net';
import { copyBytes, SHORT_COPY } from './copy-bytes.js';
import { type Encoding, UTF8 } from './encoding.js';
import { writeNow } from './fast-socket.js';

const PAGE_SIZE = 64 * 1024;
const SPARE_PAGES = 16;
const CONGESTED_BYTES = 256 * 1024;
/** A large message must not be doubled for the few bytes that follow it. */
const MOST_SLACK = 4 * 1024 * 1024;
const NO_PAGE: Buffer = Buffer.alloc(0);

const sparePages: Buffer[] = [];

/** Gathers messages so that a batch costs one write. It holds memory only between its first byte and `flush`. */
export class Outbox {
  #page = NO_PAGE;
  #length = 0;
  #messageStart = 0;
  #isHeld = false;

  constructor(public socket: Socket) {}

  get heldBytes(): number {
    return this.socket.writableLength + this.#length;
  }

  /** The peer is not keeping up. The socket's `drain` event ends it. */
  get congested(): boolean {
    return (this.#isHeld ? this.socket.writableLength : this.heldBytes) > CONGESTED_BYTES;
  }

  /** Keeps what is written from now on, until it is released or discarded. The caller must bound it. */
  hold(): void {
    this.flush();
    this.#isHeld = true;
  }

  release(): void {
    this.#isHeld = false;
  }

  discard(): void {
    if (this.#isHeld) [this.#page, this.#length] = [NO_PAGE, 0];
    this.#isHeld = false;
  }

  begin(type: number): this {
    this.#reserve(5);
    this.#page[this.#length] = type;
    this.#messageStart = this.#length + 1;
    this.#length += 5;
    return this;
  }

  end(): void {
    this.#putInt32(this.#messageStart, this.#length - this.#messageStart);
  }

  byte(value: number): this {
    this.#reserve(1);
    this.#page[this.#length++] = value;
    return this;
  }

  int16(value: number): this {
    return this.byte((value >> 8) & 0xff).byte(value & 0xff);
  }

  int32(value: number): this {
    this.#reserve(4);
    this.#putInt32(this.#length, value);
    this.#length += 4;
    return this;
  }

  /** Copies, so the source may be reused at once. */
  bytes(source: Buffer, start = 0, end = source.length): this {
    const count = end - start;
    this.#reserve(count);
    copyBytes(source, start, end, this.#page, this.#length);
    this.#length += count;
    return this;
  }

  /** A name or other string whose characters are its bytes. */
  rawString(text: string): this {
    this.#reserve(text.length + 1);
    const page = this.#page;
    for (let index = 0; index < text.length; index += 1) page[this.#length++] = text.charCodeAt(index);
    page[this.#length++] = 0;
    return this;
  }

  string(text: string, encoding: Encoding = UTF8): this {
    return this.#text(text, encoding).byte(0);
  }

  /** A parameter's or a column's value, behind its length. */
  value(text: string | null, encoding: Encoding): this {
    this.int32(-1);
    const start = this.#length;
    if (text !== null) this.#text(text, encoding).#putInt32(start - 4, this.#length - start);
    return this;
  }

  flush(): void {
    if (this.#length === 0 || this.#isHeld) return;
    const { socket } = this;
    const page = this.#page;
    const length = this.#length;
    this.#page = NO_PAGE;
    this.#length = 0;
    const written = writeNow(socket, page, length);
    // A write that must wait keeps its buffer, and a few bytes should not hold a whole page.
    const keepsPage = length - written >= PAGE_SIZE / 4;
    if (written < length && socket.writable) {
      const rest = page.subarray(written, length);
      socket.write(keepsPage ? rest : Buffer.from(rest));
    }
    if (!keepsPage && page.length <= 4 * PAGE_SIZE && sparePages.length < SPARE_PAGES) sparePages.push(page);
  }

  #text(text: string, encoding: Encoding): this {
    if (text.length <= SHORT_COPY && this.#ascii(text)) return this;
    if (encoding !== UTF8) return this.bytes(encoding.encodeLossily(text));
    this.#reserve(text.length < 1024 ? text.length * 3 : Buffer.byteLength(text));
    this.#length += this.#page.write(text, this.#length);
    return this;
  }

  /** Writes the text only if it is ASCII, which every encoding spells alike. */
  #ascii(text: string): boolean {
    this.#reserve(text.length);
    const page = this.#page;
    const start = this.#length;
    for (let index = 0; index < text.length; index += 1) {
      const unit = text.charCodeAt(index);
      if (unit > 0x7f) return false;
      page[start + index] = unit;
    }
    this.#length += text.length;
    return true;
  }

  #putInt32(at: number, value: number): void {
    const page = this.#page;
    page[at] = value >>> 24;
    page[at + 1] = value >>> 16;
    page[at + 2] = value >>> 8;
    page[at + 3] = value;
  }

  #reserve(count: number): void {
    const needed = this.#length + count;
    if (needed <= this.#page.length) return;
    if (this.#page === NO_PAGE) this.#page = sparePages.pop() ?? Buffer.allocUnsafeSlow(PAGE_SIZE);
    if (needed <= this.#page.length) return;
    const larger = Buffer.allocUnsafeSlow(needed + Math.min(this.#page.length, MOST_SLACK));
    this.#page.copy(larger, 0, 0, this.#length);
    this.#page = larger;
  }
}
