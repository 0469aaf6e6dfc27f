import type { Node } from '@pgsql/types';
import { spend } from '../../sql/allowance.js';
import { firstLocation, itemsOf, someNode, unwrap } from '../../sql/ast.js';
import { longLists } from '../../sql/extents.js';
import { Source } from '../../sql/source.js';
import type { Tokens } from '../../sql/tokens.js';
import { demand } from './requirements.js';

/** The text that a plan sends, and the slot of the hole that begins at each byte. */
export interface Written {
  readonly source: Source;
  readonly holes: ReadonlyMap<number, number>;
}

/** Anything shorter is cheap to read whole. */
const SHORTEST = 16_000;
const BYTES_PER_TOKEN = 16;

/** Byte offsets, with the end left out. */
type Range = readonly [start: number, end: number];

interface Item {
  /** Its text, with a mark for each hole, and for each value its kind of node. */
  readonly form: string;
  readonly values: readonly { readonly at: number; readonly text: string }[];
  readonly holes: number;
}

/**
 * A text without those list items whose form an earlier item of their list has. Its proof holds for the whole text:
 * 1. `confirm` finds each list in the tree, as one whose items Postgres reads alike: VALUES, IN or ARRAY.
 * 2. An item that is left out has the tokens and holes of one that is kept, and so its tree, but for some values.
 * 3. `confirm` takes those values out of the tree, so the proof rests on none of them.
 */
export class Abridgement {
  readonly written: Written;
  readonly #whole: Written;
  /** What is left out. */
  readonly #cuts: [start: number, end: number][] = [];
  #bytesCut = 0;
  #holesCut = 0;
  /** From here on, offsets are in the abridged text. */
  readonly #lists: { readonly first: Range; readonly last: Range; readonly length: number }[] = [];
  readonly #varying = new Set<number>();

  static of(whole: Written): Abridgement | undefined {
    const { source } = whole;
    if (source.byteLength < SHORTEST || source.text.includes('\0') || source.tokens.gaps.length > 0) return undefined;
    const abridgement = new Abridgement(whole);
    return abridgement.#cuts.length > 0 ? abridgement : undefined;
  }

  private constructor(whole: Written) {
    this.#whole = whole;
    const { source } = whole;
    spend(BYTES_PER_TOKEN * source.tokens.count);
    for (const bounds of longLists(source.tokens)) this.#abridge(bounds);
    let [text, from] = ['', 0];
    for (const [start, end] of this.#cuts) {
      text += source.slice(from, start);
      from = end;
    }
    text += source.slice(from, source.byteLength);
    this.written = { source: new Source(text), holes: this.#keptHoles() };
  }

  /** Takes the tree of `written`. */
  confirm(statement: Node): void {
    const holes = this.written.holes.size + this.#holesCut;
    demand(holes === this.#whole.holes.size, 'a value would land inside a string or a comment');
    const unfound = new Set(this.#lists);
    const unhidden = new Set(this.#varying);
    someNode(statement, (node) => {
      for (const items of listsOf(node)) {
        // Both the tree and the set are in the order of the text, so this is seldom a long search.
        for (const list of unfound) {
          if (items.length !== list.length || !isIn(items[0], list.first) || !isIn(items.at(-1), list.last)) continue;
          unfound.delete(list);
          break;
        }
      }
      const [constant, parameter] = [unwrap(node, 'A_Const'), unwrap(node, 'ParamRef')];
      if (parameter && unhidden.delete(parameter.location ?? 0)) hide(parameter, 'number');
      for (const kind of ['ival', 'fval', 'sval'] as const) {
        const value = constant?.[kind];
        if (value && unhidden.delete(constant.location ?? 0)) hide(value, kind);
      }
      return false;
    });
    demand(unfound.size === 0 && unhidden.size === 0, 'what was left out is not a list of values');
  }

  #abridge(bounds: readonly number[]): void {
    const { tokens } = this.#whole.source;
    const boundAt = (index: number) => bounds.at(index) ?? 0;
    const rangeOf = (index: number): Range => [
      tokens.end(boundAt(index)) - this.#bytesCut,
      tokens.start(boundAt(index + 1)) - this.#bytesCut,
    ];
    const first = rangeOf(0);
    const kept = new Map<string, { readonly item: Item; readonly bytesCut: number }>();
    for (let index = 1; index < bounds.length - 2; index += 1) {
      const item = readItem(tokens, boundAt(index), boundAt(index + 1), this.#whole.holes);
      const model = kept.get(item.form);
      if (!model) {
        kept.set(item.form, { item, bytesCut: this.#bytesCut });
        continue;
      }
      model.item.values.forEach(({ at, text }, place) => {
        if (text !== item.values[place]?.text) this.#varying.add(at - model.bytesCut);
      });
      this.#cut(tokens.start(boundAt(index)), tokens.start(boundAt(index + 1)));
      this.#holesCut += item.holes;
    }
    const length = kept.size + 2;
    if (length < bounds.length - 1) this.#lists.push({ first, last: rangeOf(bounds.length - 2), length });
  }

  #cut(start: number, end: number): void {
    const last = this.#cuts.at(-1);
    if (last?.[1] === start) last[1] = end;
    else this.#cuts.push([start, end]);
    this.#bytesCut += end - start;
  }

  #keptHoles(): Map<number, number> {
    const kept = new Map<number, number>();
    let [next, bytesCut] = [0, 0];
    for (const [at, slot] of this.#whole.holes) {
      for (let cut = this.#cuts[next]; cut && cut[1] <= at; cut = this.#cuts[++next]) bytesCut += cut[1] - cut[0];
      if (at < (this.#cuts[next]?.[0] ?? Infinity)) kept.set(at - bytesCut, slot);
    }
    return kept;
  }
}

/** The tokens between two commas. */
function readItem(tokens: Tokens, before: number, after: number, slots: Written['holes']): Item {
  const values: Item['values'][number][] = [];
  let [form, from, holes] = ['', tokens.end(before), 0];
  for (let index = before + 1; index < after; index += 1) {
    const token = tokens.bytes(index);
    const slot = token === "''" ? slots.get(tokens.start(index)) : undefined;
    const kind = slot === undefined ? kindOfValue(token) : `hole ${slot}`;
    if (!kind) continue;
    const at = tokens.start(token >= '0' && token < ':' && hasOwnSign(tokens, index) ? index - 1 : index);
    form += `${tokens.between(from, at)}\0${kind}\0`;
    from = tokens.end(index);
    if (slot === undefined) values.push({ at, text: tokens.between(at, from) });
    else holes += 1;
  }
  return { form: form + tokens.between(from, tokens.start(after)), values, holes };
}

function kindOfValue(token: string): string | undefined {
  if (token[0] === "'" || (token[1] === "'" && (token[0] === 'e' || token[0] === 'E'))) return 'string';
  if (token[0] === '$') return /^\$\d+$/.test(token) ? 'parameter' : undefined;
  if (token < '0' || token >= ':') return undefined;
  if (/^\d+$/.test(token)) return Number(token) < 2 ** 31 ? 'integer' : 'float';
  return /^\d+(\.\d+)?(e[-+]?\d+)?$/i.test(token) ? 'float' : undefined;
}

/** The grammar makes one constant of a minus sign and a number that stand alone. */
const hasOwnSign = (tokens: Tokens, index: number) =>
  tokens.is(index - 1, '-') &&
  tokens.end(index - 1) === tokens.start(index) &&
  ['(', '[', ','].includes(tokens.bytes(index - 2)) &&
  [')', ']', ','].includes(tokens.bytes(index + 1));

function* listsOf(node: Node): Generator<readonly Node[]> {
  const operation = unwrap(node, 'A_Expr');
  if (operation?.kind === 'AEXPR_IN') yield itemsOf(operation.rexpr);
  if ('A_ArrayExpr' in node) yield node.A_ArrayExpr.elements ?? [];
  // The arms of a set operation have no wrapper.
  const selects = 'SelectStmt' in node ? [node.SelectStmt] : [];
  for (const { valuesLists, larg, rarg } of selects) {
    if (valuesLists) yield valuesLists;
    if (larg && rarg) selects.push(larg, rarg);
  }
}

function isIn(node: Node | undefined, [start, end]: Range): boolean {
  const location = node ? firstLocation(node) : -1;
  return location >= start && location < end;
}

/** Reading it then fails the proof, and the node equals none that the parser makes. */
function hide(holder: object, field: string): void {
  Object.defineProperties(holder, {
    [field]: { enumerable: false, get: () => demand(false, 'it depends on a value that differs from item to item') },
    varies: { enumerable: true, value: true },
  });
}
