import type { Sql } from '../../sql/splicer.js';
import { type Span, spanOf, type Tokens } from '../../sql/tokens.js';
import { DECOY_SETTING } from '../lists/settings.js';
import type { Place } from '../query/place.js';

export function statementSpan(tokens: Tokens): Span {
  let first = 0;
  while (tokens.is(first, ';')) first += 1;
  return spanOf(first, tokens.seek(first) - 1);
}

/** Sends this in place of the whole statement. */
export function standIn(replacement: Sql, { text }: Place): void {
  text.replace(statementSpan(text.tokens), replacement);
}

/** For a statement that the proxy carries out itself. Postgres runs one that does nothing, but fails when it would. */
export function answerInProxy(tag: string, place: Place): void {
  standIn(`RESET ${DECOY_SETTING}`, place);
  place.draft.tag = tag;
}
