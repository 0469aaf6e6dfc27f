import type { LineFormat } from './copy-in.js';

export const [LF, CR, BACKSLASH] = [0x0a, 0x0d, 0x5c];

/** Finds where lines end, as Postgres does, in data that arrives in pieces. */
export interface LineEnds {
  load(data: Buffer): void;
  /** The next CR or LF that ends a line, or the data's length. Each call goes on from where the last one stopped. */
  next(from: number): number;
}

export const lineEndsOf = (format: LineFormat): LineEnds =>
  format.kind === 'csv' ? new CsvLineEnds(format) : new TextLineEnds();

/** Remembers where a byte next stands, so that no stretch is searched twice. */
class ByteSearch {
  #found = -1;
  readonly #byte: number;

  constructor(byte: number) {
    this.#byte = byte;
  }

  reset(): void {
    this.#found = -1;
  }

  next(data: Buffer, from: number): number {
    if (this.#found < from) {
      const index = data[from] === this.#byte ? from : data.indexOf(this.#byte, from);
      this.#found = index < 0 ? data.length : index;
    }
    return this.#found;
  }
}

class Newlines {
  protected data: Buffer = Buffer.alloc(0);
  readonly #feeds = new ByteSearch(LF);
  readonly #returns = new ByteSearch(CR);

  load(data: Buffer): void {
    this.data = data;
    this.#feeds.reset();
    this.#returns.reset();
  }

  protected newline(from: number): number {
    return Math.min(this.#feeds.next(this.data, from), this.#returns.next(this.data, from));
  }
}

/** A newline after an odd number of backslashes is data. */
class TextLineEnds extends Newlines implements LineEnds {
  #escapesNext = false;

  next(from: number): number {
    const { data } = this;
    for (let start = from; ; ) {
      const end = this.newline(start);
      let run = end;
      while (run > start && data[run - 1] === BACKSLASH) run--;
      const isEscaped: boolean = ((end - run) % 2 === 1) !== (run === start && this.#escapesNext);
      this.#escapesNext = isEscaped && end === data.length;
      if (!isEscaped || end === data.length) return end;
      start = end + 1;
    }
  }
}

/** A newline inside quotes is data. */
class CsvLineEnds extends Newlines implements LineEnds {
  readonly #quotes: ByteSearch;
  readonly #quote: number;
  /** Absent when a quote is escaped by doubling, which reads as closing the quotes and opening them again. */
  readonly #escape: number | undefined;
  #isQuoted = false;
  #escapesNext = false;

  constructor(format: LineFormat) {
    super();
    this.#quote = format.quote.charCodeAt(0);
    this.#escape = format.escape === format.quote ? undefined : format.escape.charCodeAt(0);
    this.#quotes = new ByteSearch(this.#quote);
  }

  override load(data: Buffer): void {
    super.load(data);
    this.#quotes.reset();
  }

  next(from: number): number {
    const { data } = this;
    for (let start = from; ; ) {
      const quote = this.#quotes.next(data, start);
      if (this.#isQuoted) {
        let run = quote;
        while (run > start && data[run - 1] === this.#escape) run--;
        const isEscaped: boolean = ((quote - run) % 2 === 1) !== (run === start && this.#escapesNext);
        this.#escapesNext = isEscaped && quote === data.length;
        if (quote === data.length) return quote;
        this.#isQuoted = isEscaped;
      } else {
        const end = this.newline(start);
        if (end <= quote) return end;
        this.#isQuoted = true;
      }
      start = quote + 1;
    }
  }
}
