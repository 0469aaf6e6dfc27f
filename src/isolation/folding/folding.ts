import { spend } from '../../sql/allowance.js';
import { longLists } from '../../sql/extents.js';
import { Source } from '../../sql/source.js';
import type { Splicer } from '../../sql/splicer.js';
import { constantsReadBy, TIME_WORD } from '../constants.js';
import type { Plan, TenantCheck } from '../plan.js';
import { type Item, itemAfter } from './item.js';

/** For each shape, the places of the values that the rewriter has been seen to read. */
export type Pins = Map<string, Set<number>>;

/** The folded text's plan says too little of the whole. With new pins, another folding may do. */
export interface Misfit {
  readonly kind: 'misfit';
  readonly hasNewPins: boolean;
}

/** An item that is kept, and stands for others. */
interface Model extends Item {
  /** Where it begins in the folded text. */
  readonly foldedStart: number;
  /** The comma before each of the others. */
  readonly twins: number[];
  /** For each of them in turn, how many bytes further on it is: at its start, and after each value. */
  readonly shifts: number[];
  /** The places of the values in which some of them differ. */
  readonly varying: Set<number>;
}

const BYTES_PER_TOKEN = 16;
const MODEL_BYTES = { each: 800, perValue: 160 };
/** An item is read before it is paid for, so a longer one is not folded. */
const MOST_ITEM_TOKENS = 20_000;
const UNFIT: Misfit = { kind: 'misfit', hasNewPins: false };

/**
 * A text whose long lists keep only their first item, their last, and one of each shape between. The rewriter works
 * on that, and what it does to an item is then done to the others of its shape. Nothing here is trusted: the verifier
 * proves the text that comes out.
 */
export class Folding {
  readonly source: Source;
  readonly #pins: Pins;
  readonly #models: Model[] = [];
  /** Where items are left out of the folded text, and how many bytes up to and including there. */
  readonly #cuts: { readonly at: number; total: number }[] = [];
  #parameters = 0;
  #mayNameTime = false;

  /** Undefined if nothing repeats. */
  static of(whole: Source, pins: Pins): Folding | undefined {
    if (whole.text.includes('\0')) return undefined;
    const folding = new Folding(whole, pins);
    return folding.#cuts.length > 0 ? folding : undefined;
  }

  private constructor(
    readonly whole: Source,
    pins: Pins,
  ) {
    this.#pins = pins;
    spend(BYTES_PER_TOKEN * whole.tokens.count);
    for (const bounds of longLists(whole.tokens)) this.#fold(bounds.slice(1, -2));
    let [text, from, before] = ['', 0, 0];
    for (const { at, total } of this.#cuts) {
      text += whole.slice(from, at + before);
      [from, before] = [at + total, total];
    }
    this.source = new Source(text + whole.slice(from, whole.byteLength));
  }

  /** From a byte of the folded text to one of the whole. */
  offset(byte: number): number {
    return byte + (lastBefore(this.#cuts, ({ at }) => at < byte)?.total ?? 0);
  }

  /** The same for an error's position. */
  position(position: number | undefined): number | undefined {
    if (position === undefined) return undefined;
    const cut = lastBefore(this.#cuts, ({ at }) => this.source.characterOffset(at) < position - 1);
    return cut
      ? position + this.whole.characterOffset(cut.at + cut.total) - this.source.characterOffset(cut.at)
      : position;
  }

  /** The plan of the whole text. `rewrite` plans the folded one, and leaves its edits in `text`. */
  unfolded(rewrite: () => Plan, text: Splicer): Plan | Misfit {
    let folded: Plan | undefined;
    const read = constantsReadBy(() => {
      folded = rewrite();
    });
    // Anything else may hold the client's text or its values outside its segments.
    if (text.hasExcerpts) return UNFIT;
    if (!folded || folded.command === 'ddl' || folded.effects.length + folded.before.length + folded.after.length > 0)
      return UNFIT;
    const checks = new Map<string, TenantCheck[]>();
    for (const check of folded.checks) {
      if (check.operand.kind !== 'parameter') continue;
      const name = `$${check.operand.number}`;
      checks.set(name, [...(checks.get(name) ?? []), check]);
    }
    if (this.#pin(new Set(read.map(({ location }) => location)), checks)) return { kind: 'misfit', hasNewPins: true };
    let fits = true;
    const whole = text.transplanted(this.whole, (start, end) => {
      const [first, last] = [this.offset(start), this.offset(end)];
      // What replaces a stretch of the folded text would drop the items that are left out of it.
      fits &&= last - first === end - start;
      return this.#placesOf(first, last);
    });
    if (!fits) return UNFIT;
    return {
      ...folded,
      segments: whole.finish(),
      parameters: Math.max(folded.parameters, this.#parameters),
      checks: [...folded.checks, ...this.#checksOfTwins(checks)],
      freezesTime: folded.freezesTime || this.#mayNameTime,
    };
  }

  #fold(commas: readonly number[]): void {
    const { tokens } = this.whole;
    const models = new Map<string, Model>();
    for (const comma of commas) {
      if (tokens.seek(comma + 1, ',') - comma > MOST_ITEM_TOKENS) continue;
      const item = itemAfter(tokens, comma);
      let key = item.shape;
      for (const place of this.#pins.get(item.shape) ?? []) key += `\0${item.values[place]?.text}`;
      const model = models.get(key);
      const last = this.#cuts.at(-1);
      const at = item.start - (last?.total ?? 0);
      if (!model) {
        if (this.#holdsQuery(comma)) continue;
        spend(MODEL_BYTES.each + MODEL_BYTES.perValue * item.values.length);
        models.set(key, { ...item, foldedStart: at, twins: [], shifts: [], varying: new Set() });
        continue;
      }
      model.twins.push(comma);
      if (last?.at === at) last.total += item.end - item.start;
      else this.#cuts.push({ at, total: item.end - at });
      let shift = item.start - model.start;
      model.shifts.push(shift);
      item.values.forEach(({ text }, place) => {
        const own = model.values[place]?.text ?? text;
        shift += text.length - own.length;
        model.shifts.push(shift);
        if (text === own) return;
        model.varying.add(place);
        if (text[0] === '$') this.#parameters = Math.max(this.#parameters, Number(text.slice(1)));
        else this.#mayNameTime ||= text.length > 4 && (TIME_WORD.test(text) || /^e'.*\\/is.test(text));
      });
    }
    for (const model of models.values()) if (model.twins.length > 0) this.#models.push(model);
  }

  /** In a query a number may be a column's, and each table gets an alias of its own. */
  #holdsQuery(comma: number): boolean {
    const { tokens } = this.whole;
    for (let at = tokens.seek(comma + 1, ',') - 1; at > comma; at -= 1)
      if (['select', 'table', 'values'].includes(tokens.keyword(at) ?? '')) return true;
    return false;
  }

  /** Pins the values that vary and matter: constants that were read, and checked parameters that stand in two places. */
  #pin(read: ReadonlySet<number | undefined>, checks: ReadonlyMap<string, unknown>): boolean {
    const { tokens } = this.source;
    const uses = new Map<string, number>();
    for (let at = 0; at < tokens.count; at += 1) {
      const name = nameOf(tokens.bytes(at));
      if (checks.has(name)) uses.set(name, (uses.get(name) ?? 0) + 1);
    }
    let isNew = false;
    for (const { shape, values, start, foldedStart, varying } of this.#models) {
      for (const [place, value] of values.entries()) {
        let matters = (uses.get(nameOf(value.text)) ?? 0) > 1;
        for (let at = value.signedStart; at <= value.start; at += 1) matters ||= read.has(at - start + foldedStart);
        if (!matters || !varying.has(place)) continue;
        this.#pins.set(shape, (this.#pins.get(shape) ?? new Set<number>()).add(place));
        isNew = true;
      }
    }
    return isNew;
  }

  /** A range of the whole text, and its like in each twin of the item that holds it. */
  *#placesOf(first: number, last: number): Generator<[number, number]> {
    yield [first, last];
    const model = lastBefore(this.#models, ({ start }) => start < first);
    if (!model || last > model.end) return;
    const { values, shifts } = model;
    const valuesBefore = (offset: number) => values.filter(({ start }) => start < offset).length;
    const [beforeFirst, beforeLast] = [valuesBefore(first), valuesBefore(last)];
    for (let twin = 0; twin < shifts.length; twin += values.length + 1)
      yield [first + (shifts[twin + beforeFirst] ?? 0), last + (shifts[twin + beforeLast] ?? 0)];
  }

  *#checksOfTwins(checks: ReadonlyMap<string, readonly TenantCheck[]>): Generator<TenantCheck> {
    for (const { values, twins, varying } of this.#models) {
      for (const [place, { text }] of values.entries()) {
        if (!varying.has(place)) continue;
        for (const check of checks.get(nameOf(text)) ?? []) {
          for (const comma of twins) {
            const other = itemAfter(this.whole.tokens, comma).values[place]?.text ?? text;
            if (other !== text) yield { ...check, operand: { kind: 'parameter', number: Number(other.slice(1)) } };
          }
        }
      }
    }
  }
}

/** `$01` is `$1`. */
const nameOf = (token: string) => (token[0] === '$' ? `$${Number(token.slice(1))}` : token);

/** The last one for which `isBefore` holds, where all such come first. */
function lastBefore<Each>(sorted: readonly Each[], isBefore: (each: Each) => boolean): Each | undefined {
  let [low, high] = [0, sorted.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (isBefore(sorted[middle] as Each)) low = middle + 1;
    else high = middle;
  }
  return sorted[low - 1];
}
