import { checkCount, MOST, spend } from './allowance.js';
import { type Gap, lex } from './lexer.js';

/** A run of tokens, by index. Both ends are included. */
export interface Span {
  readonly first: number;
  readonly last: number;
}

export const spanOf = (first: number, last = first): Span => ({ first, last });

/** What is kept of each token. A word is bare unless it is quoted or follows a dot or AS, which make it a name. */
const [START, END, PARTNER_AND_BARE, FIELDS] = [0, 1, 2, 3];

/** A text's tokens, without its comments. Offsets are in bytes, as the parser's locations are. */
export class Tokens {
  readonly gaps: readonly Gap[];
  #fields = new Int32Array(64 * FIELDS);
  #count = 0;
  readonly #bytes: string;

  constructor(bytes: string) {
    this.#bytes = bytes;
    const open: number[] = [];
    this.gaps = lex(bytes, (start, end, isWord) => {
      const index = this.#count;
      checkCount(index + 1, MOST.tokens, 'tokens');
      if (index * FIELDS === this.#fields.length) this.#grow();
      const fields = this.#fields;
      const character = bytes[start];
      const opening = character === ')' || character === ']' ? open.pop() : undefined;
      if (character === '(' || character === '[') open.push(index);
      if (opening !== undefined) fields[opening * FIELDS + PARTNER_AND_BARE] = 2 * index;
      // `AS TABLE t` is a query. Where `table` is a label instead, nothing looks for it.
      const isLabel = isWord && this.is(index - 1, 'as') && bytes.slice(start, end).toLowerCase() !== 'table';
      const isBare = isWord && !isLabel && !this.is(index - 1, '.');
      fields[index * FIELDS + START] = start;
      fields[index * FIELDS + END] = end;
      fields[index * FIELDS + PARTNER_AND_BARE] = 2 * (opening ?? index) + (isBare ? 1 : 0);
      this.#count += 1;
    });
  }

  get count(): number {
    return this.#count;
  }

  start(index: number): number {
    return this.#field(index, START, this.#bytes.length);
  }

  end(index: number): number {
    return this.#field(index, END, this.#bytes.length);
  }

  /** The bracket that matches this one. Any other token is its own partner. */
  partner(index: number): number {
    return this.#field(index, PARTNER_AND_BARE, 2 * index) >> 1;
  }

  /** Whether it is this punctuation mark or lower-case keyword. */
  is(index: number, text: string): boolean {
    const start = this.start(index);
    if (this.end(index) - start !== text.length) return false;
    return text.length === 1 ? this.#bytes[start] === text : this.keyword(index) === text;
  }

  /** In lower case, if it is a word that could be one. */
  keyword(index: number): string | undefined {
    return this.#field(index, PARTNER_AND_BARE, 0) & 1 ? this.bytes(index).toLowerCase() : undefined;
  }

  /** As written, with one character to a byte. */
  bytes(index: number): string {
    return this.between(this.start(index), this.end(index));
  }

  /** The same for any part of the text. */
  between(start: number, end: number): string {
    return this.#bytes.slice(start, end);
  }

  /** The token that begins at a node's location. */
  at(location = 0): number {
    let [low, high] = [0, this.count - 1];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (this.start(middle) < location) low = middle + 1;
      else high = middle;
    }
    if (low >= this.count || this.start(low) !== location) throw new RangeError(`no token begins at byte ${location}`);
    return low;
  }

  /**
   * The first of `texts` from here on, outside any brackets. Failing that, what ends this level: a closing
   * bracket, a semicolon or `count`.
   */
  seek(from: number, ...texts: readonly string[]): number {
    let index = from;
    while (index < this.count && this.partner(index) >= index && !this.is(index, ';')) {
      for (const text of texts) if (this.is(index, text)) return index;
      index = this.partner(index) + 1;
    }
    return index;
  }

  #field(index: number, field: number, otherwise: number): number {
    return index >= 0 && index < this.#count ? (this.#fields[index * FIELDS + field] ?? otherwise) : otherwise;
  }

  #grow(): void {
    const length = FIELDS * Math.min(2 * this.#count, this.#bytes.length);
    spend((length - this.#fields.length) * Int32Array.BYTES_PER_ELEMENT);
    const larger = new Int32Array(length);
    larger.set(this.#fields);
    this.#fields = larger;
  }
}
