import { HEADER_SIZE } from './message-types.js';

const LONGEST_FIELD = 256 * 1024;
const CUT = Buffer.from('...\0');

/** Gathers an error or a notice, and keeps the start of each field. One can quote a value of any size. */
export class FieldCutter {
  readonly #parts: Buffer[];
  #field: Buffer[] = [];
  #fieldLength = 0;

  constructor(type: number) {
    this.#parts = [Buffer.from([type, 0, 0, 0, 0])];
  }

  /** Takes the next bytes of the body. */
  push(bytes: Buffer): void {
    for (let at = 0; at < bytes.length; ) {
      const terminator = bytes.indexOf(0, at);
      const end = terminator < 0 ? bytes.length : terminator + 1;
      if (this.#fieldLength <= LONGEST_FIELD) this.#field.push(Buffer.from(bytes.subarray(at, end)));
      this.#fieldLength += end - at;
      if (terminator >= 0) this.#endField();
      at = end;
    }
  }

  finish(): Buffer {
    const message = Buffer.concat(this.#parts);
    message.writeInt32BE(message.length - 1, HEADER_SIZE - 4);
    return message;
  }

  #endField(): void {
    const field = Buffer.concat(this.#field);
    let end = LONGEST_FIELD;
    // Half a character would not decode.
    while (end > 1 && (field[end - 1] ?? 0) > 0x7f) end -= 1;
    this.#parts.push(...(this.#fieldLength > LONGEST_FIELD ? [field.subarray(0, end), CUT] : [field]));
    this.#field = [];
    this.#fieldLength = 0;
  }
}
