import type { LineFormat } from './copy-in.js';
import { withInsertions } from './insertions.js';
import { BACKSLASH, CR, LF, type LineEnds, lineEndsOf } from './line-ends.js';

const PERIOD = 0x2e;
const NOTHING: Buffer = Buffer.alloc(0);

/** Puts a field at the start of each line of text or CSV. It keeps at most two bytes between chunks. */
export class LineFiller {
  readonly #ends: LineEnds;
  #position: 'line-start' | 'after-cr' | 'in-line' | 'after-marker' = 'line-start';
  #isFirstLine = true;
  /** The start of a line that may yet prove to be the end marker. */
  #held = NOTHING;
  readonly #format: LineFormat;
  readonly #firstField: Buffer;
  readonly #field: Buffer;

  constructor(format: LineFormat, firstField: Buffer, field: Buffer) {
    this.#format = format;
    this.#firstField = firstField;
    this.#field = field;
    this.#ends = lineEndsOf(format);
  }

  push(chunk: Buffer): Buffer {
    const data = this.#held.length > 0 ? Buffer.concat([this.#held, chunk]) : chunk;
    this.#held = NOTHING;
    const starts = this.#lineStarts(data);
    const ready = data.subarray(0, data.length - this.#held.length);
    if (!this.#isFirstLine || starts.length === 0) return withInsertions(ready, starts, this.#field);
    this.#isFirstLine = false;
    return Buffer.concat([this.#firstField, withInsertions(ready, starts.slice(1), this.#field)]);
  }

  end(): Buffer {
    if (this.#held.length === 0) return NOTHING;
    return Buffer.concat([this.#isFirstLine ? this.#firstField : this.#field, this.#held]);
  }

  #lineStarts(data: Buffer): number[] {
    const starts: number[] = [];
    this.#ends.load(data);
    for (let at = 0; at < data.length && this.#position !== 'after-marker'; ) {
      if (this.#position === 'in-line') {
        at = this.#ends.next(at);
        if (at < data.length) this.#position = data[at++] === CR ? 'after-cr' : 'line-start';
      } else if (this.#position === 'after-cr') {
        if (data[at] === LF) at++;
        this.#position = 'line-start';
      } else if (!this.#couldBeMarker(data, at)) {
        starts.push(at);
        this.#position = 'in-line';
      } else if (at + 2 < data.length) this.#position = 'after-marker';
      else {
        this.#held = Buffer.from(data.subarray(at));
        break;
      }
    }
    return starts;
  }

  #couldBeMarker(data: Buffer, at: number): boolean {
    if (data[at] !== BACKSLASH || !this.#format.hasEndMarker) return false;
    const [second = PERIOD, third = LF] = [data[at + 1], data[at + 2]];
    return second === PERIOD && (third === LF || third === CR);
  }
}
