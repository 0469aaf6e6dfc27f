import type { RangeVar } from '@pgsql/types';
import type { Relation } from '../../catalog/catalog.js';
import { relationNameSpan } from '../../sql/extents.js';
import type { Draft } from '../draft.js';
import { isConcealed, schemaForPublic } from '../own-role/public-names.js';
import { isRuled, leftToRole, spellingOf } from '../own-role/relations.js';
import type { Place } from '../query/place.js';
import { missing } from '../refused.js';
import { ownRoleOf, type Scope } from '../scope.js';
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

/** Under the tenant's own role, only what the rules or the masks apply to is looked up. */
export function findUnderOwnRole(written: WrittenName, scope: Scope): Relation {
  const found = findRelation(written, scope);
  if (found && isRuled(found, scope)) return found;
  const { name, position } = written;
  if (isConcealed(written.schema, scope)) {
    missing('42P01', `relation "${displayName(written)}" does not exist`, { position });
  }
  const schema = written.schema === 'public' ? schemaForPublic(name, 'any', scope) : written.schema;
  return leftToRole({ ...written, schema }, scope);
}

/** Resolves a table's name, and records that the statement uses it. */
export function resolveTable(table: RangeVar, { draft, text }: Place): Relation {
  const parts = [table.catalogname, table.schemaname, table.relname].filter((part) => part !== undefined);
  const find = ownRoleOf(draft.scope) ? findUnderOwnRole : requireRelation;
  const relation = find(writtenName(parts, draft.scope, text.source.position(table.location)), draft.scope);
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
  text.replace(relationNameSpan(text.tokens, table), spellingOf(relation));
}
