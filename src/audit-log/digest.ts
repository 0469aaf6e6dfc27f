import { fingerprintSync } from 'libpg-query';
import { FixedAllowance, within } from '../sql/allowance.js';
import { checkParsable } from '../sql/parser.js';
import { Source } from '../sql/source.js';

export interface StatementDigest {
  readonly fingerprint: string;
  /** With `$n` for each constant, and no comments. */
  readonly text: string;
}

const MOST_BYTES = 32 * 2 ** 20;
const MOST_DEPTH = 1000;

/** Throws if the text does not parse, or would cost too much to. Needs `loadParser`. */
export function digestOf(sql: string): StatementDigest {
  const source = new Source(sql);
  within(new FixedAllowance(MOST_BYTES, MOST_DEPTH), () => checkParsable(source));
  return { fingerprint: fingerprintSync(sql), text: withoutConstants(source) };
}

/** A string with any prefix, a dollar-quoted one, a number or a truth value. */
const CONSTANT = /^(?:(?:[benx]|u&)?'|\$(?!\d)|\.?\d|(?:true|false)$)/i;

/** By tokens, since the parser's own `normalize` leaves comments, and the strings of some utility statements. */
function withoutConstants(source: Source): string {
  const { tokens } = source;
  const words = Array.from({ length: tokens.count }, (_, at) => source.slice(tokens.start(at), tokens.end(at)));
  let last = words.reduce((highest, word) => Math.max(highest, /^\$\d+$/.test(word) ? Number(word.slice(1)) : 0), 0);
  const spaced = words.map((word, at) => {
    const gap = at > 0 && tokens.end(at - 1) < tokens.start(at) ? ' ' : '';
    return gap + (CONSTANT.test(word) ? `$${++last}` : word);
  });
  return spaced.join('');
}
