import type { FuncCall, RangeTableSample, RangeVar, TypeCast } from '@pgsql/types';
import { firstLocation } from './ast.js';
import { type Span, spanOf, type Tokens } from './tokens.js';

// The parse tree tells where a node begins, at best. These find where things end.

/** A dotted name of so many parts. */
export function nameSpan(tokens: Tokens, location: number | undefined, parts: number): Span {
  const first = tokens.at(location);
  return spanOf(first, first + 2 * (parts - 1));
}

export function relationNameSpan(tokens: Tokens, table: RangeVar): Span {
  return nameSpan(tokens, table.location, table.catalogname ? 3 : table.schemaname ? 2 : 1);
}

/** `[ONLY] name [*] [[AS] alias [(columns)]]`. */
export function tableSpan(tokens: Tokens, table: RangeVar): Span {
  let { first, last } = relationNameSpan(tokens, table);
  if (!table.inh) {
    if (tokens.is(first - 1, '(')) [first, last] = [first - 1, last + 1];
    first -= 1;
  } else if (tokens.is(last + 1, '*')) last += 1;
  if (table.alias) last += tokens.is(last + 1, 'as') ? 2 : 1;
  if (table.alias?.colnames) last = tokens.partner(last + 1);
  return spanOf(first, last);
}

/** The last token of `TABLESAMPLE method (arguments) [REPEATABLE (seed)]`. */
export function sampleEnd(tokens: Tokens, sample: RangeTableSample): number {
  const last = tokens.partner(tokens.seek(tokens.at(sample.location), '('));
  return sample.repeatable ? tokens.partner(last + 2) : last;
}

/** The items between an opening bracket and its partner. */
export function listItems(tokens: Tokens, opening: number): Span[] {
  const items: Span[] = [];
  const closing = tokens.partner(opening);
  for (let first = opening + 1; first < closing; ) {
    const after = tokens.seek(first, ',');
    items.push(spanOf(first, after - 1));
    first = after + 1;
  }
  return items;
}

export interface CallExtent {
  /** From the name to the closing parenthesis. */
  readonly whole: Span;
  /** From the name to the opening parenthesis. */
  readonly head: Span;
  readonly arguments: readonly Span[];
}

/** For a call written as `name(arguments)`. */
export function callExtent(tokens: Tokens, call: FuncCall): CallExtent {
  const first = tokens.at(call.location);
  const opening = tokens.seek(first, '(');
  return {
    whole: spanOf(first, tokens.partner(opening)),
    head: spanOf(first, opening),
    arguments: listItems(tokens, opening),
  };
}

/** For `operand::name` and `CAST(operand AS name)`, where the type has no modifier. Undefined for `name 'text'`. */
export function castExtent(tokens: Tokens, cast: TypeCast): { whole: Span; operand: Span } | undefined {
  const { location = 0, typeName = {} } = cast;
  if (location < 0) return undefined;
  const at = tokens.at(location);
  const name = nameSpan(tokens, typeName.location, typeName.names?.length ?? 1);
  if (tokens.is(at, 'cast'))
    return { whole: spanOf(at, tokens.partner(at + 1)), operand: spanOf(at + 2, name.first - 2) };
  let first = tokens.at(firstLocation(cast));
  for (let index = first; index < at; index += 1) first = Math.min(first, tokens.partner(index));
  let last = tokens.is(name.last + 1, 'array') ? name.last + 1 : name.last;
  while (tokens.is(last + 1, '[')) last = tokens.partner(last + 1);
  return { whole: spanOf(first, last), operand: spanOf(first, at - 1) };
}

/** The opening parenthesis of each row of the VALUES list that begins here, perhaps inside parentheses. */
export function valuesRows(tokens: Tokens, first: number): number[] {
  let before = first;
  while (tokens.is(before, '(')) before += 1;
  const rows: number[] = [];
  do {
    rows.push(before + 1);
    before = tokens.partner(before + 1) + 1;
  } while (tokens.is(before, ','));
  return rows;
}

const LONG_LIST = 32;

/**
 * What look like the outermost long lists of VALUES, IN and ARRAY. Each is given by the tokens around its items: the
 * one before the first, the commas, and the one after the last.
 */
export function* longLists(tokens: Tokens): Generator<number[]> {
  for (let at = 0; at < tokens.count; at += 1) {
    const bounds = listAfter(tokens, at);
    if (!bounds || bounds.length <= LONG_LIST) continue;
    yield bounds;
    at = (bounds.at(-1) ?? at) - 1;
  }
}

function listAfter(tokens: Tokens, keyword: number): number[] | undefined {
  const [opening, closing] = [keyword + 1, tokens.partner(keyword + 1)];
  if (closing <= opening) return undefined;
  if (tokens.is(keyword, 'values')) {
    // The text is not parsed yet, so a comma may have no row after it.
    const bounds = [keyword];
    for (let row = opening; tokens.partner(row) > row; row = tokens.partner(row) + 2) {
      bounds.push(tokens.partner(row) + 1);
      if (!tokens.is(tokens.partner(row) + 1, ',')) break;
    }
    return bounds;
  }
  if (!tokens.is(keyword, 'in') && !(tokens.is(keyword, 'array') && tokens.is(opening, '['))) return undefined;
  if (tokens.seek(opening + 1, 'select', 'values', 'table', 'order') !== closing) return undefined;
  const bounds = [opening];
  for (let at = opening; at < closing; bounds.push(at)) at = tokens.seek(at + 1, ',');
  return bounds;
}

/** As `Tokens.seek`, but it also steps over CASE … END. */
export function seekOutsideCase(tokens: Tokens, from: number, ...texts: readonly string[]): number {
  let depth = 0;
  for (let at = from; ; at += 1) {
    at = depth > 0 ? tokens.seek(at, 'case', 'end') : tokens.seek(at, 'case', ...texts);
    if (tokens.is(at, 'case')) depth += 1;
    else if (depth > 0 && tokens.is(at, 'end')) depth -= 1;
    else return at;
  }
}

/** The value in `SET column = value`, given the column's location. */
export function assignedValue(tokens: Tokens, location: number | undefined): Span {
  const first = tokens.seek(tokens.at(location), '=') + 1;
  let after = first - 1;
  do after = seekOutsideCase(tokens, after + 1, ',', 'from', 'where', 'when', 'returning');
  while (tokens.is(after, 'from') && tokens.is(after - 1, 'distinct'));
  return spanOf(first, after - 1);
}

export interface WhereExtent {
  /** From the starting token up to RETURNING or the statement's end. */
  readonly body: Span;
  readonly condition: Span | undefined;
}

/** The WHERE of an UPDATE, a DELETE or a DO UPDATE, looking from a token before it. */
export function whereExtent(tokens: Tokens, from: number): WhereExtent {
  const keyword = tokens.seek(from, 'where', 'returning');
  const last = tokens.seek(keyword, 'returning') - 1;
  return { body: spanOf(from, last), condition: tokens.is(keyword, 'where') ? spanOf(keyword + 1, last) : undefined };
}

const CLAUSES_AFTER_WHERE = 'having window order limit offset fetch union intersect except on returning'.split(' ');

/** Words that can be part of an expression too, with those that follow them when they are not. */
const MAY_END_WHERE = new Map([
  ['group', ['by']],
  ['for', ['update', 'no', 'share', 'key', 'read']],
  ['with', ['data', 'no', 'check', 'cascaded', 'local']],
  ['format', ['json']],
]);

/** The condition in the WHERE of a SELECT, given its first location. */
export function queryCondition(tokens: Tokens, location: number): Span {
  let first = tokens.at(location);
  while (first > 0 && !tokens.is(first - 1, 'where')) first -= 1;
  for (let at = first; ; at += 1) {
    at = tokens.seek(at, ...CLAUSES_AFTER_WHERE, ...MAY_END_WHERE.keys());
    const [, followers] = [...MAY_END_WHERE].find(([word]) => tokens.is(at, word)) ?? [];
    if (!followers || followers.some((word) => tokens.is(at + 1, word))) return spanOf(first, at - 1);
  }
}
