import { checkCount, checkDepth, MOST, spend } from './allowance.js';
import { listItems } from './extents.js';
import type { Source } from './source.js';
import type { Tokens } from './tokens.js';

const BYTES_PER_NODE = 64;
const AFTER_VALUE = [',', 'where', 'from', 'returning', 'when', ')', ';'];

/** Measured peaks of one parse and the walk of its tree, with the parser's own memory and the JSON between them. */
const COST = { token: 600, byte: 7, wideByte: 12, escapedByte: 48 };

/** Holds a text to the allowance, from its tokens alone. */
export function admitParse({ tokens, byteLength, text }: Source, repeated: number): void {
  checkCount(tokens.count, MOST.parsedTokens, 'tokens, not counting list items that repeat the form of another');
  checkDepth(() => nestingOf(tokens));
  if (text.includes('/*'))
    checkCount(packedComments(tokens), MOST.packedComments, 'comments in a row with no blank between');
  // One character outside ASCII can double the size of every copy.
  const perByte = byteLength === text.length ? COST.byte : COST.wideByte;
  spend(COST.token * (tokens.count + repeated) + perByte * byteLength + COST.escapedByte * escapedInJson(text));
}

const OPERATOR_RUN = /[-+*/%^<>=~!@#&|`?]+/g;

/** The most `/*` in one run of operator characters outside quotes. Postgres's scanner reads the rest of the run at each. */
function packedComments(tokens: Tokens): number {
  let [most, token] = [0, 0];
  for (const { 0: run, index } of tokens.between(0, tokens.start(tokens.count)).matchAll(OPERATOR_RUN)) {
    while (tokens.end(token) <= index) token += 1;
    if (tokens.start(token) < index) continue;
    let count = 0;
    for (let at = run.indexOf('/*'); at >= 0; at = run.indexOf('/*', at + 2)) count += 1;
    most = Math.max(most, count);
  }
  return most;
}

function escapedInJson(text: string): number {
  let count = 0;
  for (let at = 0; at < text.length; at += 1) {
    const unit = text.charCodeAt(at);
    // A control character takes six, and these two.
    if (unit === 0x22 || unit === 0x5c || unit === 0x0a) count += 1 / 6;
    else if (unit < 0x20) count += 1;
  }
  return Math.ceil(count);
}

/** Each of these ends an operand, and the grammar puts the next beside it. */
const SEPARATORS = new Set([',', 'and', 'or', 'when', 'then', 'else']);
/** Each of these puts all that came before it one level down. */
const COMBINERS = new Set(['union', 'intersect', 'except', 'join']);
const OPERATORS = new Set([
  ...'+-*/%^<>=~!@#&|`?:',
  ...'not is isnull notnull in like ilike similar between collate at operator'.split(' '),
]);

/** What is open at a token: the whole text, a bracket or a CASE. */
class Group {
  combined = 0;
  /** The depth of its deepest finished operand. */
  deepest = 0;
  /** The operators in its current operand, and the depth of the deepest group there. */
  operators = 0;
  inner = 0;
  /** The next AND belongs to a BETWEEN. */
  isInBetween = false;

  constructor(readonly closer: string | undefined) {}

  get depth(): number {
    return this.combined + Math.max(this.deepest, this.operators + this.inner);
  }

  take(token: string, followsOperator: boolean): void {
    if (token === 'and' && this.isInBetween) this.isInBetween = false;
    else if (SEPARATORS.has(token) || COMBINERS.has(token)) {
      this.deepest = Math.max(this.deepest, this.operators + this.inner);
      this.operators = this.inner = 0;
      if (COMBINERS.has(token)) this.combined += 1;
    } else if (OPERATORS.has(token) && !followsOperator) this.operators += 1;
    this.isInBetween ||= token === 'between';
  }
}

/** About how deep a text's tree is: each bracket and CASE is a level, and so is each link in a chain such as `a + b + c`. */
export function nestingOf(tokens: Tokens): number {
  const around: Group[] = [];
  let group = new Group(undefined);
  let deepest = 0;
  const close = () => {
    const depth = group.depth + 1;
    group = around.pop() ?? group;
    group.inner = Math.max(group.inner, depth);
  };
  for (let index = 0; index < tokens.count; index += 1) {
    const isMark = tokens.end(index) - tokens.start(index) === 1;
    const token = isMark ? tokens.bytes(index) : (tokens.keyword(index) ?? '');
    if (token === '(' || token === '[' || token === 'case') {
      if (around.push(group) > MOST.depth) return around.length;
      group = new Group(token === 'case' ? 'end' : ')');
    } else if (token === ')' || token === ']' || token === ';') {
      // `case` can also be a column's label.
      while (group.closer === 'end') close();
      if (group.closer && token !== ';') close();
      else if (!group.closer) [deepest, group] = [Math.max(deepest, group.depth), new Group(undefined)];
    } else if (token === group.closer) close();
    else {
      // Marks that touch are one operator, but for signs.
      const touches = isMark && tokens.end(index - 1) === tokens.start(index);
      group.take(token, touches && token !== '-' && token !== '+' && OPERATORS.has(tokens.bytes(index - 1)));
    }
  }
  while (group.closer) close();
  return Math.max(deepest, group.depth);
}

/**
 * In `SET (a, b, …) = value` the parser writes the value out once for each column, so a short text can make an
 * enormous tree. This counts the tokens that would be repeated, erring on the high side.
 */
export function repeatedTokens(tokens: Tokens): number {
  const values: { readonly end: number; readonly copies: number }[] = [];
  /** For each open bracket, whether a SET list has begun directly inside it. */
  const inSetList = [false];
  let repeated = 0;
  for (let index = 0; index < tokens.count; index += 1) {
    while ((values.at(-1)?.end ?? Infinity) <= index) values.pop();
    const copies = values.at(-1)?.copies ?? 1;
    repeated += (copies - 1) * Math.ceil((tokens.end(index) - tokens.start(index)) / BYTES_PER_NODE);

    const partner = tokens.partner(index);
    if (partner > index) inSetList.push(false);
    else if (tokens.is(index, 'set')) inSetList[inSetList.length - 1] = true;
    else if (partner < index) {
      inSetList.pop();
      const beginsItem = tokens.is(partner - 1, 'set') || tokens.is(partner - 1, ',');
      if (!inSetList.at(-1) || !beginsItem || !tokens.is(index + 1, '=')) continue;
      const columns = Math.max(1, listItems(tokens, partner).length);
      values.push({ end: valueEnd(tokens, index + 2), copies: copies * columns });
    }
  }
  return repeated;
}

/** Postgres accepts only a parenthesised value here. Any other is taken to run to the end of the text. */
function valueEnd(tokens: Tokens, first: number): number {
  const opening = tokens.is(first, 'row') ? first + 1 : first;
  const after = tokens.partner(opening) + 1;
  return tokens.is(opening, '(') && AFTER_VALUE.some((end) => tokens.is(after, end)) ? after : tokens.count;
}
