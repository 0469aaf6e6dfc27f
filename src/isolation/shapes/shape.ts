export type LiteralClass = 'int4' | 'int8' | 'huge' | 'decimal' | 'string';

export interface Literal {
  readonly kind: LiteralClass;
  /** In characters from 0. */
  readonly start: number;
  /** As written, with any quotes. */
  readonly text: string;
}

export interface Shape {
  /** The text, with each literal's class in its place. */
  readonly key: string;
  readonly literals: readonly Literal[];
}

const MARKS: Record<LiteralClass, string> = { int4: '\0i', int8: '\0l', huge: '\0h', decimal: '\0d', string: '\0s' };

/** NUL marks the key, a backslash may be an escape, and without surrogates an index counts characters. */
const DOUBTFUL = /[\0\\\ud800-\udfff]/;

/** Words that the planner looks for in any string: those that freeze time, and its own aliases. */
const TELLING = /(?<![a-z])(?:now|today|tomorrow|yesterday)(?![a-z])|_pw_/i;

const code = (character: string) => character.charCodeAt(0);
const QUOTE = code("'");
const DOUBLE_QUOTE = code('"');
const DOLLAR = code('$');
const AMPERSAND = code('&');
const DOT = code('.');
const MINUS = code('-');
const SLASH = code('/');
const STAR = code('*');
const SPACE = code(' ');
const ZERO = code('0');

const isDigit = (unit: number) => unit >= 0x30 && unit <= 0x39;
const isLetter = (unit: number) => ((unit | 0x20) >= 0x61 && (unit | 0x20) <= 0x7a) || unit === 0x5f || unit >= 0x80;
const isWordPart = (unit: number) => isLetter(unit) || isDigit(unit);
const unitAt = (sql: string, at: number) => (at >= 0 && at < sql.length ? sql.charCodeAt(at) : 0);

/**
 * Lifts the plainest literals out of a text. Undefined if it has none, has parameters, or has anything that
 * Postgres might divide into tokens another way.
 */
export function shapeOf(sql: string): Shape | undefined {
  if (DOUBTFUL.test(sql)) return undefined;
  const literals: Literal[] = [];
  let key = '';
  let copied = 0;
  let afterString = false;
  for (let at = 0, end = 0; at < sql.length; at = end) {
    const unit = sql.charCodeAt(at);
    end = unit <= SPACE ? at + 1 : unit === MINUS || unit === SLASH ? commentEnd(sql, at) : at;
    if (end > at) continue;
    end = end < 0 || (afterString && unit === QUOTE) ? -1 : tokenEnd(sql, at, unit);
    if (end < 0) return undefined;
    afterString = unit === QUOTE;
    if (!afterString && !isDigit(unit)) continue;
    const text = sql.slice(at, end);
    if (afterString && TELLING.test(text)) continue;
    const kind = afterString ? 'string' : numberClass(text);
    literals.push({ kind, start: at, text });
    key += sql.slice(copied, at) + MARKS[kind];
    copied = end;
  }
  return literals.length > 0 ? { key: key + sql.slice(copied), literals } : undefined;
}

/** Negative in doubt. */
function tokenEnd(sql: string, start: number, unit: number): number {
  let end = start + 1;
  if (isLetter(unit)) {
    while (isWordPart(unitAt(sql, end))) end += 1;
    return end;
  }
  if (isDigit(unit)) return numberEnd(sql, start);
  if (unit === QUOTE || unit === DOUBLE_QUOTE) return quotedEnd(sql, start, unit);
  return unit === DOLLAR ? -1 : end;
}

function numberEnd(sql: string, start: number): number {
  let end = start + 1;
  while (isDigit(unitAt(sql, end))) end += 1;
  if (unitAt(sql, start - 1) === DOT || (unitAt(sql, start) === ZERO && end > start + 1)) return -1;
  if (unitAt(sql, end) === DOT && isDigit(unitAt(sql, end + 1))) {
    end += 2;
    while (isDigit(unitAt(sql, end))) end += 1;
  }
  const next = unitAt(sql, end);
  return next === DOT || isLetter(next) ? -1 : end;
}

function quotedEnd(sql: string, start: number, quote: number): number {
  const before = unitAt(sql, start - 1);
  if (before === AMPERSAND || isWordPart(before)) return -1;
  for (let at = start + 1; at < sql.length; at += 1) {
    if (sql.charCodeAt(at) !== quote) continue;
    at += 1;
    if (unitAt(sql, at) !== quote) return at;
  }
  return -1;
}

/** `start` itself if no comment begins there, and negative if it never ends. */
function commentEnd(sql: string, start: number): number {
  let at = start + 2;
  if (sql.startsWith('--', start)) {
    while (at < sql.length && sql[at] !== '\n' && sql[at] !== '\r') at += 1;
    return at;
  }
  if (!sql.startsWith('/*', start)) return start;
  for (let depth = 1; at < sql.length; at += 1) {
    const unit = sql.charCodeAt(at);
    const next = unitAt(sql, at + 1);
    if (unit === SLASH && next === STAR) depth += 1;
    else if (unit === STAR && next === SLASH) depth -= 1;
    else continue;
    at += 1;
    if (depth === 0) return at + 1;
  }
  return -1;
}

export function numberClass(text: string): LiteralClass {
  if (text.includes('.')) return 'decimal';
  if (isAtMost(text, '2147483647')) return 'int4';
  return isAtMost(text, '9223372036854775807') ? 'int8' : 'huge';
}

const isAtMost = (digits: string, limit: string) =>
  digits.length < limit.length || (digits.length === limit.length && digits <= limit);
