import type { Node } from '@pgsql/types';
import { kindOf, required } from '../../sql/ast.js';
import { parse } from '../../sql/parser.js';
import { Source } from '../../sql/source.js';
import type { Splicer } from '../../sql/splicer.js';

/** A role's condition or a view's query, as one statement. */
export interface Passage {
  readonly source: Source;
  readonly root: Node;
}

export function readPassage(text: string): Passage {
  const source = new Source(text);
  return { source, root: required(parse(source)[0]?.stmt) };
}

/** The passage as these edits leave it. */
export function edited(passage: Passage, text: Splicer): Passage {
  const parts = text.finish();
  if (parts.every(({ kind }) => kind === 'copied')) return passage;
  return readPassage(parts.map((part) => ('text' in part ? part.text : '')).join(''));
}

/** Every node, each after those that it holds, so that its edits go around theirs. */
export function* nodesOf(tree: unknown): Iterable<Node> {
  if (typeof tree !== 'object' || tree === null) return;
  for (const child of Object.values(tree)) yield* nodesOf(child);
  if (/^[A-Z]/.test(kindOf(tree as Node) ?? '')) yield tree as Node;
}
