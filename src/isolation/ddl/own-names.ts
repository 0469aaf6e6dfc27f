import type { RangeVar } from '@pgsql/types';
import type { QualifiedName, Relation, Type } from '../../catalog/catalog.js';
import { relationNameSpan } from '../../sql/extents.js';
import { quoteQualified } from '../../sql/quote.js';
import { type Span, spanOf } from '../../sql/tokens.js';
import { ruleFor } from '../guards/table-rules.js';
import { findRelation, noteRelation } from '../names/relations.js';
import { displayName, isLabel, ownsSchema, visibleSchema, type WrittenName, writtenName } from '../names/schemas.js';
import { findTemporary, TEMPORARY_SCHEMA } from '../names/temporary.js';
import { findType } from '../names/types.js';
import { type Place, positionOf } from '../query/place.js';
import { forbid, missing, ThrownRefusal } from '../refused.js';
import { hasCopies, hasOwnObjects, ownSchemaOf, ownsDatabase, type Scope } from '../scope.js';

// Every name that DDL creates, alters or drops passes through here, and goes out with the tenant's own schema.

/** A name in the tenant's own schema, and what the proxy knows by it. It knows no indexes. */
export interface Own<Known> extends QualifiedName {
  readonly known: Known | undefined;
}

export function requireDdl(scope: Scope, position?: number): void {
  const { ddl, role } = scope;
  if (ddl && role !== undefined) {
    forbid('role', 'permission denied to change the schema', {
      detail: `A change could undo the rules of role "${role}".`,
      hint: 'Use a login that has no `role`.',
      position,
    });
  }
  const hasOwn = hasOwnObjects(scope);
  if (ddl && hasOwn) return;
  forbid('statement', 'permission denied to change the schema', {
    detail: hasOwn ? 'This login may not run DDL.' : 'Tenants share the definitions of tables and other objects.',
    hint: hasOwn
      ? 'Use a login that has `ddl: true`, or a temporary table.'
      : 'Use a temporary table, or run it over a direct connection to the database. `ddl: true` is for schema and database tenants.',
    position,
  });
}

/** For what no login may define. */
export function refuseDefinition(what: string, scope: Scope): never {
  requireDdl(scope);
  forbid('statement', `permission denied to ${what}`, {
    detail: "The proxy cannot show that it stays within the tenant's own objects.",
    hint: 'Put it in a migration, and run `partywall migrate`.',
  });
}

export function refuseShared(object: QualifiedName, position?: number): never {
  throw new ThrownRefusal({
    kind: 'refusal',
    reason: 'statement',
    code: '42501',
    message: `permission denied for "${displayName(object)}"`,
    detail: "It is not the tenant's own, or has a rule under `tables`.",
    hint: 'Put the change in a migration, and run `partywall migrate`.',
    position,
    // The tenant may have one of that name by now.
    unknownName: true,
  });
}

/** The schema in which this name is created. For a schema tenant, `public` is its own. */
export function homeOf(written: WrittenName, scope: Scope): string {
  const { name, position } = written;
  const schema = isLabel(written, scope) ? undefined : written.schema;
  requireDdl(scope, position);
  const own = ownSchemaOf(scope);
  if (own !== undefined && (schema === undefined || schema === 'public')) return own;
  const home = schema ?? scope.searchPath.find((each) => ownsSchema(each, scope) && visibleSchema(each, scope));
  if (home === undefined) missing('3F000', 'no schema has been selected to create in', { position });
  if (!visibleSchema(home, scope)) missing('3F000', `schema "${home}" does not exist`, { position });
  return ownsSchema(home, scope) ? home : refuseShared({ schema: home, name }, position);
}

/** In a tenant's own database, a rule that closes a table must not be shed by renaming it. */
export function isOwn(relation: Relation, scope: Scope): boolean {
  if (!ownsSchema(relation.schema, scope)) return false;
  const isRuled = (ownsDatabase(scope) || hasCopies(scope)) && relation.schema !== TEMPORARY_SCHEMA;
  return !isRuled || (ruleFor(relation, scope)?.kind ?? 'column') === 'column';
}

/** With `mayLack`, a name that the tenant does not have is sent to its schema all the same, for Postgres to judge. */
export function ownRelation(written: WrittenName, mayLack: boolean, scope: Scope): Own<Relation> {
  const { name, position } = written;
  const known = findRelation(written, scope);
  if (known?.schema === TEMPORARY_SCHEMA) return { schema: TEMPORARY_SCHEMA, name, known };
  const hasOnlyTemporary = !scope.ddl && !known && written.schema === undefined;
  if (written.schema === TEMPORARY_SCHEMA || (hasOnlyTemporary && mayLack)) {
    return { schema: TEMPORARY_SCHEMA, name, known: undefined };
  }
  if (!known && !mayLack) missing('42P01', `relation "${displayName(written)}" does not exist`, { position });
  requireDdl(scope, position);
  if (known && isOwn(known, scope)) return { schema: known.schema, name, known };
  if (known && (!mayLack || ownsDatabase(scope))) refuseShared(known, position);
  return { schema: homeOf(written, scope), name, known: undefined };
}

export function ownType(written: WrittenName, mayLack: boolean, scope: Scope): Own<Type> {
  const { name, position } = written;
  requireDdl(scope, position);
  const known = findType(written, scope);
  if (known && ownsSchema(known.schema, scope)) return { schema: known.schema, name, known };
  if (mayLack) return { schema: homeOf(written, scope), name, known: undefined };
  if (known) refuseShared(known, position);
  return missing('42704', `type "${displayName(written)}" does not exist`, { position });
}

export function nameOf(table: RangeVar, place: Place): WrittenName {
  const parts = [table.catalogname, table.schemaname, table.relname].filter((part) => part !== undefined);
  return writtenName(parts, place.draft.scope, positionOf(table, place));
}

export function spell(table: RangeVar, name: QualifiedName, { text }: Place): void {
  text.replace(relationNameSpan(text.tokens, table), quoteQualified(name));
}

/** A dotted name of so many parts, where the tree gives no location. */
export const dottedSpan = (first: number, parts: number): Span => spanOf(first, first + 2 * (parts - 1));

/** Names a relation that the statement creates. Only a table can be temporary. */
export function createRelation(table: RangeVar, isTable: boolean, place: Place): Own<Relation> {
  const { scope } = place.draft;
  const written = nameOf(table, place);
  const isTemporary = (written.schema ?? (table.relpersistence === 't' && TEMPORARY_SCHEMA)) === TEMPORARY_SCHEMA;
  if (isTemporary && !isTable) refuseDefinition('create a temporary object other than a table', scope);
  const own = { schema: isTemporary ? TEMPORARY_SCHEMA : homeOf(written, scope), name: written.name };
  spell(table, own, place);
  const known = isTemporary ? findTemporary(written, scope) : visibleSchema(own.schema, scope)?.relations.get(own.name);
  return { ...own, known };
}

/** Names a relation that the statement alters, or ties another to. */
export function alterRelation(table: RangeVar, place: Place, mayLack = false): Own<Relation> {
  const own = ownRelation(nameOf(table, place), mayLack, place.draft.scope);
  if (own.known) noteRelation(own.known, place.draft);
  spell(table, own, place);
  return own;
}
