// The names in a function's body, by the words around them. That errs towards finding too much, and misses SQL in strings.
import type { QualifiedName } from '../catalog/catalog.js';
import { parseNameString } from '../sql/name-string.js';
import type { Source } from '../sql/source.js';

export interface Mention {
  /** One that is `listed` follows a comma, a bracket or INTO, and may as well be a column or a variable. */
  readonly use: 'insert' | 'merge' | 'update' | 'delete' | 'truncate' | 'call' | 'read' | 'listed';
  readonly schema: string | undefined;
  readonly name: string;
  /** Its token. */
  readonly at: number;
}

const CHANGES = new Map<string, Mention['use']>([
  ['insert into', 'insert'],
  ['merge into', 'merge'],
  ['delete from', 'delete'],
  ['truncate table', 'truncate'],
  ['truncate', 'truncate'],
  ['update', 'update'],
]);

/** Each token, with names as Postgres would read them. */
export function wordsIn(source: Source): string[] {
  const { tokens } = source;
  return Array.from({ length: tokens.count }, (_, at) => {
    const text = source.slice(tokens.start(at), tokens.end(at));
    return parseNameString(text)?.[0] ?? text;
  });
}

export const mentionsIn = (words: readonly string[]): Mention[] =>
  words.flatMap((name, at) => {
    if (words[at + 1] === '.') return [];
    const schema = words[at - 1] === '.' ? words[at - 2] : undefined;
    let before = at - (schema === undefined ? 1 : 3);
    if (words[before] === 'only') before -= 1;
    const word = words[before] ?? '';
    const use =
      (CHANGES.get(`${words[before - 1]} ${word}`) ?? CHANGES.get(word)) ||
      (words[at + 1] === '(' && 'call') ||
      (['from', 'join', 'using', 'table'].includes(word) && 'read') ||
      ([',', '(', 'into'].includes(word) && 'listed');
    return use ? [{ use, schema, name, at }] : [];
  });

export const couldMean = ({ schema, name }: Mention, object: QualifiedName): boolean =>
  object.name === name && (schema ?? object.schema) === object.schema;
