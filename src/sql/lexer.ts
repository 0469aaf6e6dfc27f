/**
 * Finds where tokens begin and end. The parser's own scanner is several times slower than the parse and fails on
 * control characters. Nothing is judged here: the text has one byte to a character, every operator character is
 * a token of its own, and invalid text only has to come to an end.
 */
export function lex(bytes: string, emit: (start: number, end: number, isWord: boolean) => void): Gap[] {
  const gaps: Gap[] = [];
  for (let start = skipBlanks(bytes, 0); start < bytes.length; ) {
    const quoted = PUNCTUATION.includes(bytes.charAt(start)) ? start + 1 : quotedEnd(bytes, start, gaps);
    const word = quoted === undefined && bytes.charAt(start) > '9' ? matchEnd(WORD, bytes, start) : undefined;
    const end = quoted ?? word ?? matchEnd(NUMBER_OR_PARAMETER, bytes, start) ?? start + 1;
    emit(start, end, word !== undefined);
    start = skipBlanks(bytes, end);
  }
  return gaps;
}

/** The bytes between two parts of one string. */
export type Gap = readonly [start: number, end: number];

const WORD = /[A-Za-z_\x80-\xff][\w$\x80-\xff]*/y;
const NUMBER_OR_PARAMETER = /\$\d+|0[xob]\w+|(?:\d[\d_]*\.?|\.\d)[\d_]*(?:e[-+]?[\d_]+)?/iy;
const DOLLAR_TAG = /\$(?:[A-Za-z_\x80-\xff][\w\x80-\xff]*)?\$/y;
const LINE_COMMENT = /--[^\n\r]*/y;
const UESCAPE = /uescape(?![\w$\x80-\xff])/iy;
/** Most of a bulk statement's tokens, which are spared the patterns. */
const PUNCTUATION = ',():';
const BLANKS = ' \t\n\r\f\v';

function matchEnd(pattern: RegExp, bytes: string, at: number): number | undefined {
  pattern.lastIndex = at;
  return pattern.test(bytes) ? pattern.lastIndex : undefined;
}

function skipBlanks(bytes: string, from: number): number {
  let at = from;
  while (at < bytes.length) {
    const character = bytes.charAt(at);
    if (character > '/') break;
    if (BLANKS.includes(character)) at += 1;
    else if (character === '-' && bytes[at + 1] === '-') at = matchEnd(LINE_COMMENT, bytes, at) ?? bytes.length;
    else if (character === '/' && bytes[at + 1] === '*') at = blockCommentEnd(bytes, at);
    else break;
  }
  return at;
}

function blockCommentEnd(bytes: string, start: number): number {
  let depth = 0;
  for (let at = start; at < bytes.length; at += 1) {
    const step = bytes.startsWith('/*', at) ? 1 : bytes.startsWith('*/', at) ? -1 : 0;
    if (step === 0) continue;
    depth += step;
    at += 1;
    if (depth === 0) return at + 1;
  }
  return bytes.length;
}

/** The end of the string or quoted name that begins here, if one does. */
function quotedEnd(bytes: string, start: number, gaps: Gap[]): number | undefined {
  switch (bytes[start]) {
    case "'":
    case '"':
      return closingQuoteEnd(bytes, start, false, gaps);
    case 'e':
    case 'E':
      return bytes[start + 1] === "'" ? closingQuoteEnd(bytes, start + 1, true, gaps) : undefined;
    case 'u':
    case 'U':
      return bytes.startsWith("&'", start + 1) || bytes.startsWith('&"', start + 1)
        ? unicodeEnd(bytes, start + 2, gaps)
        : undefined;
    case '$':
      return dollarQuotedEnd(bytes, start);
    default:
      return undefined;
  }
}

function closingQuoteEnd(bytes: string, opening: number, backslashEscapes: boolean, gaps: Gap[]): number {
  const quote = bytes[opening];
  for (let at = opening + 1; at < bytes.length; at += 1) {
    if (backslashEscapes && bytes[at] === '\\') at += 1;
    else if (bytes[at] === quote) {
      const next = bytes[at + 1] === quote ? at + 1 : quote === "'" ? continuation(bytes, at + 1, gaps) : undefined;
      if (next === undefined) return at + 1;
      at = next;
    }
  }
  return bytes.length;
}

/** A string goes on at the next quote, if only a line break, blanks and `--` comments come between. */
function continuation(bytes: string, from: number, gaps: Gap[]): number | undefined {
  let at = from;
  for (;;) {
    if (at < bytes.length && BLANKS.includes(bytes.charAt(at))) at += 1;
    else if (bytes.startsWith('--', at)) at = matchEnd(LINE_COMMENT, bytes, at) ?? bytes.length;
    else break;
  }
  if (bytes[at] !== "'" || !/[\n\r]/.test(bytes.slice(from, at))) return undefined;
  gaps.push([from, at]);
  return at;
}

function unicodeEnd(bytes: string, opening: number, gaps: Gap[]): number {
  const end = closingQuoteEnd(bytes, opening, false, gaps);
  const keywordEnd = matchEnd(UESCAPE, bytes, skipBlanks(bytes, end));
  return keywordEnd === undefined ? end : (quotedEnd(bytes, skipBlanks(bytes, keywordEnd), gaps) ?? end);
}

function dollarQuotedEnd(bytes: string, start: number): number | undefined {
  const body = matchEnd(DOLLAR_TAG, bytes, start);
  if (body === undefined) return undefined;
  const closing = bytes.indexOf(bytes.slice(start, body), body);
  return closing < 0 ? bytes.length : closing + body - start;
}
