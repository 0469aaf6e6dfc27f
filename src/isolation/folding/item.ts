import type { Tokens } from '../../sql/tokens.js';
import { numberClass } from '../shapes/shape.js';

/** A constant or a parameter. Offsets are in bytes, and the text has one character to a byte. */
export interface Value {
  readonly start: number;
  readonly text: string;
  /** Where the minus signs and parentheses before it begin. The grammar makes one constant of `-(- 1)`, placed there. */
  readonly signedStart: number;
}

/** One item of a list, from the comma before it up to the comma after it. */
export interface Item {
  readonly start: number;
  readonly end: number;
  /** Its text, with each value's class in its place. */
  readonly shape: string;
  readonly values: readonly Value[];
}

const NUMBER = /^\d+(?:\.\d+)?(?:[eE][-+]?\d+)?$/;
/** A longer number may be one that is refused, so it is left for the rewriter to see. */
const PARAMETER = /^\$\d{1,5}$/;

export function itemAfter(tokens: Tokens, comma: number): Item {
  const start = tokens.start(comma);
  const after = tokens.seek(comma + 1, ',');
  const values: Value[] = [];
  let shape = '';
  let copied = start;
  for (let index = comma + 1; index < after; index += 1) {
    const kind = classOf(tokens.bytes(index));
    if (!kind) continue;
    const first = tokens.start(
      !kind.endsWith('string') && kind !== 'parameter' && isNegated(tokens, index) ? index - 1 : index,
    );
    shape += `${tokens.between(copied, first)}\0${kind}\0`;
    copied = tokens.end(index);
    let sign = index;
    while (tokens.is(sign - 1, '-') || tokens.is(sign - 1, '(')) sign -= 1;
    values.push({ start: first, text: tokens.between(first, copied), signedStart: tokens.start(sign) });
  }
  const end = tokens.start(after);
  return { start, end, shape: shape + tokens.between(copied, end), values };
}

/** Values of one class are alike in all that the rewriter learns without reading them. */
function classOf(token: string): string | undefined {
  const first = token.charAt(0);
  if (first === "'") return token.includes('\\') ? 'odd string' : 'string';
  if (first === 'E' || first === 'e') return token[1] === "'" ? 'odd string' : undefined;
  if (first === '$') return PARAMETER.test(token) ? 'parameter' : undefined;
  if (first < '0' || first > '9' || !NUMBER.test(token)) return undefined;
  return token.includes('e') || token.includes('E') ? 'decimal' : numberClass(token.replace(/^0+(?=\d)/, ''));
}

function isNegated(tokens: Tokens, number: number): boolean {
  if (!tokens.is(number - 1, '-') || tokens.start(number - 1) + 1 !== tokens.start(number)) return false;
  return '([,'.includes(tokens.bytes(number - 2)) && ')],'.includes(tokens.bytes(number + 1));
}
