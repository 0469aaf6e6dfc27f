import { listItems } from './extents.js';
import type { Tokens } from './tokens.js';

const BYTES_PER_NODE = 64;
const AFTER_VALUE = [',', 'where', 'from', 'returning', 'when', ')', ';'];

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
