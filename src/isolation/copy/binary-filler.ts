import { withInsertions } from './insertions.js';

export const SIGNATURE_AND_FLAGS = 15;
const MAX_COUNT = 0x7fff;
const NOTHING: Buffer = Buffer.alloc(0);

/** Puts a field first in each row of binary data. It keeps at most three bytes between chunks. */
export class BinaryFiller {
  /** Bytes to pass before the next number. After the trailer, or a number that Postgres will reject, all of them. */
  #skip = SIGNATURE_AND_FLAGS;
  /** Lengths to read before the next row. The header's extension has one, as a field does. */
  #lengths = 1;
  #held = NOTHING;
  readonly #field: Buffer;

  constructor(field: Buffer) {
    this.#field = field;
  }

  push(chunk: Buffer): Buffer {
    const data = this.#held.length > 0 ? Buffer.concat([this.#held, chunk]) : chunk;
    const rows: number[] = [];
    let at = this.#skip;
    while (at + (this.#lengths > 0 ? 4 : 2) <= data.length) {
      if (this.#lengths > 0) {
        const length = data.readInt32BE(at);
        this.#lengths--;
        at += length < -1 ? Infinity : 4 + Math.max(length, 0);
      } else {
        this.#lengths = data.readInt16BE(at);
        at += this.#lengths < 0 || this.#lengths === MAX_COUNT ? Infinity : 2;
        if (at !== Infinity) rows.push(at);
      }
    }
    this.#skip = Math.max(at - data.length, 0);
    this.#held = at < data.length ? Buffer.from(data.subarray(at)) : NOTHING;

    const output = withInsertions(data.subarray(0, data.length - this.#held.length), rows, this.#field);
    rows.forEach((start, index) => {
      output.writeInt16BE(data.readInt16BE(start - 2) + 1, start - 2 + index * this.#field.length);
    });
    return output;
  }

  end(): Buffer {
    return this.#held;
  }
}
