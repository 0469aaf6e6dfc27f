import { type Gap, lex } from './lexer.js';

/** A run of tokens, by index. Both ends are included. */
export interface Span {
  readonly first: number;
  readonly last: number;
}

export const spanOf = (first: number, last = first): Span => ({ first, last });

/** A text's tokens, without its comments. Offsets are in bytes, as the parser's locations are. */
export class Tokens {
  readonly gaps: readonly Gap[];
  readonly #starts: number[] = [];
  readonly #ends: number[] = [];
  /** Unquoted words, but for those after a dot or AS, where even a reserved word is a name. */
  readonly #bareWords: boolean[] = [];
  readonly #partners: number[] = [];
  readonly #bytes: string;

  constructor(bytes: string) {
    this.#bytes = bytes;
    const open: number[] = [];
    this.gaps = lex(bytes, (start, end, isWord) => {
      const index = this.count;
      const character = bytes[start];
      const opening = character === ')' || character === ']' ? open.pop() : undefined;
      if (character === '(' || character === '[') open.push(index);
      if (opening !== undefined) this.#partners[opening] = index;
      // `AS TABLE t` is a query. Where `table` is a label instead, nothing looks for it.
      const isLabel = this.is(index - 1, 'as') && bytes.slice(start, end).toLowerCase() !== 'table';
      this.#bareWords.push(isWord && !this.is(index - 1, '.') && !isLabel);
      this.#partners.push(opening ?? index);
      this.#starts.push(start);
      this.#ends.push(end);
    });
  }

  get count(): number {
    return this.#starts.length;
  }

  start(index: number): number {
    return this.#starts[index] ?? this.#bytes.length;
  }

  end(index: number): number {
    return this.#ends[index] ?? this.#bytes.length;
  }

  /** The bracket that matches this one. Any other token is its own partner. */
  partner(index: number): number {
    return this.#partners[index] ?? index;
  }

  /** Whether it is this punctuation mark or lower-case keyword. */
  is(index: number, text: string): boolean {
    const start = this.#starts[index];
    if (start === undefined || this.end(index) - start !== text.length) return false;
    if (text.length === 1) return this.#bytes[start] === text;
    return this.#bareWords[index] === true && this.#bytes.slice(start, start + text.length).toLowerCase() === text;
  }

  /** The token that begins at a node's location. */
  at(location = 0): number {
    let [low, high] = [0, this.count - 1];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (this.start(middle) < location) low = middle + 1;
      else high = middle;
    }
    if (this.#starts[low] !== location) throw new RangeError(`no token begins at byte ${location}`);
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
}
