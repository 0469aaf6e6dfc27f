// Puts the tenant column into the text of a key, and takes it out again.
import { quoteIdentifier } from '../sql/quote.js';
import { Source } from '../sql/source.js';
import type { Tokens } from '../sql/tokens.js';
import type { ForeignKey, Index } from './keys.js';

/** Offsets are in bytes. */
export type Edit = readonly [start: number, end: number, text: string];

export function edited(source: Source, edits: readonly Edit[]): string {
  let [text, done] = ['', 0];
  for (const [start, end, replacement] of [...edits].sort(([a], [b]) => a - b)) {
    text += source.slice(done, start) + replacement;
    done = end;
  }
  return text + source.slice(done, source.byteLength);
}

const after = (tokens: Tokens, index: number, text: string): Edit => [tokens.end(index), tokens.end(index), text];

/** Removes one of several items from the list in the bracket `open`. */
export function withoutItem(tokens: Tokens, open: number, place: number): Edit {
  let first = open + 1;
  for (let passed = 0; passed < place; passed += 1) first = tokens.seek(first, ',') + 1;
  const next = tokens.seek(first, ',');
  return tokens.is(next, ',')
    ? [tokens.start(first), tokens.start(next + 1), '']
    : [tokens.start(first - 1), tokens.start(next), ''];
}

export function widerIndex({ definition, kind }: Index, column: string): string {
  const source = new Source(definition);
  const item = `${quoteIdentifier(column)}${kind === 'exclusion constraint' ? ' WITH =' : ''}, `;
  return edited(source, [after(source.tokens, source.tokens.seek(0, '('), item)]);
}

export function narrowerIndex({ definition, columns }: Index, column: string): string {
  const source = new Source(definition);
  return edited(source, [withoutItem(source.tokens, source.tokens.seek(0, '('), columns.indexOf(column))]);
}

/** The brackets of its own columns and its parent's, and the last word of `ON DELETE SET NULL` or `SET DEFAULT`. */
function partsOf({ definition }: ForeignKey) {
  const source = new Source(definition);
  const { tokens } = source;
  const own = tokens.seek(0, '(');
  const parents = tokens.seek(tokens.partner(own) + 1, '(');
  const action = tokens.seek(tokens.partner(parents) + 1, 'delete') + 2;
  return { source, tokens, own, parents, action, listsColumns: tokens.is(action + 1, '(') };
}

export function widerForeignKey(key: ForeignKey, column: string, parentColumn: string): string {
  const { source, tokens, own, parents, action, listsColumns } = partsOf(key);
  const edits = [
    after(tokens, own, `${quoteIdentifier(column)}, `),
    after(tokens, parents, `${quoteIdentifier(parentColumn)}, `),
  ];
  // Without a list, the action would reset the tenant column too.
  if (key.setsOnDelete && !listsColumns)
    edits.push(after(tokens, action, ` (${key.columns.map(quoteIdentifier).join(', ')})`));
  return edited(source, edits);
}

export function narrowerForeignKey(key: ForeignKey, place: number): string {
  const { source, tokens, own, parents, action, listsColumns } = partsOf(key);
  const edits = [withoutItem(tokens, own, place), withoutItem(tokens, parents, place)];
  const [open, close] = [action + 1, tokens.partner(action + 1)];
  if (listsColumns && (close - open) / 2 >= key.columns.length - 1)
    edits.push([tokens.end(action), tokens.end(close), '']);
  return edited(source, edits);
}
