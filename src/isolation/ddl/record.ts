import type { QualifiedName, Relation, Type } from '../../catalog/catalog.js';
import { holdsIdentifier } from '../functions/identifier-flow.js';
import { unlistedTypes } from '../names/pending.js';
import { visibleSchema } from '../names/schemas.js';
import { TEMPORARY_SCHEMA } from '../names/temporary.js';
import { typeByOid, withHeldTypes } from '../names/types.js';
import type { Place } from '../query/place.js';
import { forbid, unsupported } from '../refused.js';
import { type Definition, definitionKey } from './definition.js';

/** Marks the statement as DDL on the tenant's own objects, and notes what later statements must know of it. */
export function define({ draft }: Place, ...definitions: readonly Definition[]): void {
  const entries = definitions.map(
    (each) => [definitionKey(each.kind, each.schema, 'name' in each ? each.name : ''), each] as const,
  );
  draft.effects.push({ kind: 'define', entries });
  if (!draft.scope.rules.hardened || draft.asOwner) return;
  draft.asOwner = true;
  draft.afterWalk(() => {
    if (!draft.callsTrusted) return;
    forbid('function', 'permission denied to call a trusted function in this definition', {
      detail: 'Under `hardened`, DDL runs as the upstream role, which no policy binds.',
      hint: 'Put it in a migration, and run `partywall migrate`.',
    });
  });
}

/** For DDL that changes nothing that the planner knows of. */
export function touch({ schema }: QualifiedName, place: Place): void {
  if (schema !== TEMPORARY_SCHEMA) define(place);
}

/** The types from outside Postgres's core that the statement has met so far. */
function typesMet({ draft: { reach, scope } }: Place, more: readonly number[] = []): number[] {
  const rows = [...reach.relations].flatMap(({ rowType, columns }) => [rowType, ...columns.map(({ type }) => type)]);
  const met = withHeldTypes([...reach.castTo, ...reach.produced, ...rows, ...more], scope);
  return [...met].filter((oid) => oid > 0 && typeByOid(oid, scope)?.builtIn === false);
}

/** Call it last: it records the types that the statement has met. */
export function recordRelation(relation: Relation, place: Place): void {
  const { scope, effects } = place.draft;
  const { schema, name } = relation;
  const types = typesMet(place, unlistedTypes(relation, scope));
  if (schema === TEMPORARY_SCHEMA) {
    effects.push({ kind: 'create-temporary', name, types });
    return;
  }
  define(place, { kind: 'relation', schema, name, relation, types });
  if (relation.kind === 'sequence') return;
  recordType(typeByOid(relation.rowType, scope) ?? newType('composite'), relation, place);
}

export function forgetRelation({ schema, name }: QualifiedName, place: Place): void {
  const { scope, effects } = place.draft;
  if (schema === TEMPORARY_SCHEMA) {
    effects.push({ kind: 'drop-temporary', name });
    return;
  }
  define(place, { kind: 'relation', schema, name, relation: undefined, types: [] });
  const known = visibleSchema(schema, scope)?.relations.get(name);
  if (known && known.kind !== 'sequence') forgetType({ schema, name }, place);
}

type Shape = Omit<Type, 'schema' | 'name'>;

export const newType = (kind: Type['kind']): Shape => ({ oid: 0, kind, builtIn: false, holds: [], checks: [] });

export function recordType(shape: Shape, { schema, name }: QualifiedName, place: Place): void {
  const holds = [...new Set([...shape.holds, ...typesMet(place)])];
  define(place, { kind: 'type', schema, name, type: { ...shape, schema, name, holds } });
}

export const forgetType = ({ schema, name }: QualifiedName, place: Place): void =>
  define(place, { kind: 'type', schema, name, type: undefined });

/** An expression that is stored runs in later statements, where the proxy would not look for what it does. */
export function refuseLaterEffects({ draft: { effects, slots, reach, scope } }: Place): void {
  if (effects.some(({ kind }) => kind === 'set')) forbid('setting', 'set_config cannot be part of a definition');
  if (effects.some(({ kind }) => kind === 'pin' || kind === 'unpin' || kind === 'notify') || slots.length > 0) {
    forbid('function', 'advisory locks, pg_notify and settings that the proxy holds cannot be part of a definition');
  }
  // A string given for such a column would be looked up unchecked.
  for (const { name, columns } of reach.relations) {
    if (!columns.some(({ type }) => holdsIdentifier(type, scope))) continue;
    unsupported(`"${name}" cannot be part of a definition`, { detail: 'It has a column of regclass or the like.' });
  }
}
