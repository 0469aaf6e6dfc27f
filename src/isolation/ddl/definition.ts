import type { QualifiedName, Relation, Type } from '../../catalog/catalog.js';

/**
 * What the planner notes of an object that DDL has made, changed or dropped. Plain data; the session only keeps it.
 * A dropped object is undefined.
 */
export type Definition =
  | (QualifiedName & {
      readonly kind: 'relation';
      readonly relation: Relation | undefined;
      /** The types from outside Postgres's core that its columns could have. */
      readonly types: readonly number[];
    })
  | (QualifiedName & { readonly kind: 'type'; readonly type: Type | undefined })
  | { readonly kind: 'schema'; readonly schema: string; readonly exists: boolean };

/** No name holds a NUL. */
export const definitionKey = (kind: Definition['kind'], schema: string, name = ''): string =>
  `${kind}\0${schema}\0${name}`;
