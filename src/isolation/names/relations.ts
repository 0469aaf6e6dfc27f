import type { RangeVar } from '@pgsql/types';
import type { Relation } from '../../catalog/catalog.js';
import { relationNameSpan } from '../../sql/extents.js';
import { quoteQualified } from '../../sql/quote.js';
import type { Draft } from '../draft.js';
import type { Place } from '../query/place.js';
import { missing } from '../refused.js';
import type { Scope } from '../scope.js';
import { isNewView, unlistedTypes } from './pending.js';
import { displayName, schemasFor, type WrittenName, writtenName } from './schemas.js';
import { findTemporary } from './temporary.js';

/** The one place that decides which relation a name means. */
export function findRelation(written: WrittenName, scope: Scope): Relation | undefined {
  const temporary = findTemporary(written, scope);
  if (temporary) return temporary;
  for (const schema of schemasFor(written, 'relations', scope)) {
    const relation = schema.relations.get(written.name);
    if (relation) return relation;
  }
  return undefined;
}

export function requireRelation(written: WrittenName, scope: Scope): Relation {
  return (
    findRelation(written, scope) ??
    missing('42P01', `relation "${displayName(written)}" does not exist`, { position: written.position })
  );
}

/** Resolves a table's name, and records that the statement uses it. */
export function resolveTable(table: RangeVar, { draft, text }: Place): Relation {
  const parts = [table.catalogname, table.schemaname, table.relname].filter((part) => part !== undefined);
  const relation = requireRelation(writtenName(parts, draft.scope, text.source.position(table.location)), draft.scope);
  noteRelation(relation, draft);
  return relation;
}

export function noteRelation(relation: Relation, draft: Draft): void {
  draft.tables.add(displayName(relation));
  draft.reach.relations.add(relation);
  for (const type of unlistedTypes(relation, draft.scope)) draft.reach.produced.add(type);
  // Its query is out of sight, and may call a function with side effects.
  if (isNewView(relation)) draft.needsFences = draft.drawsSequences = true;
}

/** Spells the name out, so that Postgres cannot resolve it differently. */
export function qualifyTable(table: RangeVar, relation: Relation, { text }: Place): void {
  text.replace(relationNameSpan(text.tokens, table), quoteQualified(relation));
}
