import { checkCount, MOST, spend } from './allowance.js';
import type { Source } from './source.js';
import type { Span, Tokens } from './tokens.js';

/** A place for a value that is known only when the text is sent. */
export interface Hole {
  readonly slot: number;
}

/** What an edit adds. A splicer stands for its own source, with all the edits that it has in the end. */
export type Sql = string | Hole | Splicer | Excerpt | readonly Sql[];

/** A stretch of a splicer's source, with the edits that it has in the end. */
export type Excerpt = () => Part[];

/** `origin` is where it stands in the source, in characters from 0. */
export type Part =
  | { readonly kind: 'copied' | 'added'; readonly text: string; readonly origin: number }
  | { readonly kind: 'hole'; readonly slot: number; readonly origin: number };

/** A template that keeps holes as they are. Strings go in as SQL, so names must be quoted first. */
export function sql(texts: TemplateStringsArray, ...values: readonly Sql[]): Sql {
  return texts.flatMap((text, index) => [text, values[index] ?? '']);
}

export const commaSeparated = (items: readonly Sql[]): Sql => items.map((item, index) => (index ? [', ', item] : item));

/** The conditions that are given, joined by AND. Undefined if none is. */
export function allOf(conditions: readonly (Sql | undefined)[]): Sql | undefined {
  const given = conditions.filter((condition) => condition !== undefined);
  return given.length > 0 ? given.map((condition, index) => (index ? [' AND ', condition] : condition)) : undefined;
}

const [CLOSES, OPENS, REPLACES] = [0, 1, 2];

/** With the parts that it becomes, and their copy on the main thread. */
const BYTES_PER_EDIT = 700;

interface Edit {
  readonly at: number;
  /** Where copying goes on. */
  readonly resume: number;
  readonly phase: number;
  /** With `order`, nests the edits that share an offset and a phase. */
  readonly rank: number;
  readonly order: number;
  readonly added: Sql;
}

/** Edits a source at token edges. Edits nest as their spans do; on the same span, the later one goes outside. */
export class Splicer {
  readonly #edits: Edit[] = [];
  readonly #excerpts: Span[] = [];

  constructor(readonly source: Source) {}

  get tokens(): Tokens {
    return this.source.tokens;
  }

  replace(span: Span, added: Sql): void {
    const [at, resume] = [this.tokens.start(span.first), this.tokens.end(span.last)];
    this.#edits.push({ at, resume, phase: REPLACES, rank: 0, order: 0, added });
  }

  prepend(span: Span, added: Sql): void {
    const at = this.tokens.start(span.first);
    this.#edits.push({ at, resume: at, phase: OPENS, rank: -span.last, order: -this.#edits.length, added });
  }

  append(span: Span, added: Sql): void {
    const at = this.tokens.end(span.last);
    this.#edits.push({ at, resume: at, phase: CLOSES, rank: -span.first, order: this.#edits.length, added });
  }

  wrap(span: Span, before: Sql, after: Sql): void {
    this.prepend(span, before);
    this.append(span, after);
  }

  get hasExcerpts(): boolean {
    return this.#excerpts.length > 0;
  }

  /** For repeating a stretch that begins and ends with a bracket. One inside another would multiply the text. */
  excerpt(span: Span): Excerpt {
    if (this.#excerpts.some(({ first, last }) => first >= span.first && last <= span.last)) {
      throw new RangeError('a part that must be repeated holds another');
    }
    this.#excerpts.push(span);
    const [start, end] = [this.tokens.start(span.first), this.tokens.end(span.last)];
    return () => {
      spend(end - start);
      const edits = this.#edits.filter(({ at }) => at > start && at < end);
      return this.#spliced(edits, start, end).parts;
    };
  }

  /** The same edits on another text. `places` gives the byte ranges there, for each edit's range here. */
  transplanted(source: Source, places: (start: number, end: number) => Iterable<readonly [number, number]>): Splicer {
    const other = new Splicer(source);
    for (const { phase, rank, order, added, ...edit } of this.#edits) {
      for (const [at, resume] of places(edit.at, edit.resume)) {
        checkCount(other.#edits.push({ at, resume, phase, rank, order, added }), MOST.edits, 'places to rewrite');
        spend(BYTES_PER_EDIT);
      }
    }
    return other;
  }

  /** The source's one statement with its comments, without semicolons, and never ending inside a comment. */
  finish(): Part[] {
    const { source, tokens } = this;
    let first = 0;
    while (tokens.is(first, ';')) first += 1;
    // The body of a BEGIN ATOMIC has semicolons of its own.
    let after = tokens.count;
    while (after > first && tokens.is(after - 1, ';')) after -= 1;
    const comments = source.slice(tokens.end(after - 1), tokens.start(after));
    const end = comments.trim() === '' ? tokens.end(after - 1) : tokens.start(after);
    const output = this.#spliced(this.#edits, first === 0 ? 0 : tokens.end(first - 1), end);
    if (comments.includes('--')) output.add('\n', source.characterOffset(tokens.start(after)));
    return output.parts;
  }

  #spliced(edits: Edit[], start: number, end: number): Output {
    const output = new Output();
    const { source } = this;
    let cursor = start;
    const copyUpTo = (at: number) => {
      if (at < cursor) throw new RangeError('two edits overlap');
      output.push({ kind: 'copied', text: source.slice(cursor, at), origin: source.characterOffset(cursor) }, true);
    };

    edits.sort((a, b) => a.at - b.at || a.phase - b.phase || a.rank - b.rank || a.order - b.order);
    for (const { at, resume, added } of edits) {
      copyUpTo(at);
      output.add(added, source.characterOffset(at));
      cursor = resume;
    }
    copyUpTo(end);
    return output;
  }
}

const ENDS_CLEANLY = ' \n\t(),.';
const BEGINS_CLEANLY = ' \n\t(),.:';

class Output {
  readonly parts: Part[] = [];
  #endsCleanly = true;
  #atSeam = false;

  add(added: Sql, origin: number): void {
    this.#atSeam = true;
    this.#addPieces(added, origin);
  }

  /** Puts a space at a seam where two tokens could run into one, as `"t"` and `"alias"` would. */
  push(part: Part, isSeam = this.#atSeam): void {
    const text = part.kind === 'hole' ? "'" : part.text;
    if (text === '') return;
    if (isSeam && !this.#endsCleanly && !BEGINS_CLEANLY.includes(text.charAt(0))) {
      this.push({ kind: 'added', text: ' ', origin: part.origin });
    }
    this.#atSeam = false;
    this.#endsCleanly = ENDS_CLEANLY.includes(text.charAt(text.length - 1));
    const last = this.parts.at(-1);
    if (part.kind === 'added' && last?.kind === 'added' && last.origin === part.origin) {
      this.parts[this.parts.length - 1] = { ...last, text: last.text + text };
    } else this.parts.push(part);
  }

  #addPieces(added: Sql, origin: number): void {
    if (typeof added === 'string') this.push({ kind: 'added', text: added, origin });
    else if ('slot' in added) this.push({ kind: 'hole', slot: added.slot, origin });
    else if (added instanceof Splicer || typeof added === 'function') {
      for (const part of added instanceof Splicer ? added.finish() : added())
        this.#addPieces(part.kind === 'hole' ? part : part.text, origin);
    } else for (const piece of added) this.#addPieces(piece, origin);
  }
}
