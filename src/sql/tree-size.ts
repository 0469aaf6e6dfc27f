import { listItems } from './extents.js';
import type { Tokens } from './tokens.js';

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
    repeated += copies - 1;

    const partner = tokens.partner(index);
    if (partner > index) inSetList.push(false);
    else if (tokens.is(index, 'set')) inSetList[inSetList.length - 1] = true;
    else if (partner < index) {
      inSetList.pop();
      const beginsItem = tokens.is(partner - 1, 'set') || tokens.is(partner - 1, ',');
      if (!inSetList.at(-1) || !beginsItem || !tokens.is(index + 1, '=')) continue;
      const columns = Math.max(1, listItems(tokens, partner).length);
      // Unless it is one parenthesised value, Postgres rejects it later, so its exact end does not matter.
      const value = tokens.is(index + 2, 'row') ? index + 3 : index + 2;
      const after = tokens.partner(value) + 1;
      const isWhole =
        after > value + 1 && [',', 'where', 'from', 'returning', ')', ';'].some((end) => tokens.is(after, end));
      const endsHere = isWhole || tokens.is(after, 'when');
      values.push({ end: endsHere ? after : tokens.count, copies: copies * columns });
    }
  }
  return repeated;
}
