import type { RangeVar } from '@pgsql/types';
import { required } from '../../sql/ast.js';
import { relationNameSpan } from '../../sql/extents.js';
import { quoteQualified } from '../../sql/quote.js';
import { qualifyTable, resolveTable } from '../names/relations.js';
import { TEMPORARY_SCHEMA } from '../names/temporary.js';
import { typeByOid, withHeldTypes } from '../names/types.js';
import { type Place, positionOf } from '../query/place.js';
import { forbid } from '../refused.js';

export function refuseDefinition(position?: number): never {
  forbid('statement', 'permission denied to change the schema', {
    detail: 'Tenants share the definitions of tables and other objects.',
    hint: 'Use a temporary table, or run it over a direct connection to the database.',
    position,
  });
}

/** Names a table that the statement creates. Call it last: it records the types that the statement has met. */
export function createTable(table: RangeVar, place: Place): void {
  const { text } = place;
  const name = required(table.relname);
  if ((table.schemaname ?? (table.relpersistence === 't' ? TEMPORARY_SCHEMA : undefined)) !== TEMPORARY_SCHEMA) {
    refuseDefinition(positionOf(table, place));
  }
  text.replace(relationNameSpan(text.tokens, table), quoteQualified({ schema: TEMPORARY_SCHEMA, name }));
  recordTable(name, place);
}

export function recordTable(name: string, { draft: { reach, scope, effects } }: Place): void {
  // Its defaults and checks run in later statements, where the proxy would not look for the change.
  if (effects.some(({ kind }) => kind === 'set')) forbid('setting', 'set_config cannot be part of a definition');
  const rows = [...reach.relations].flatMap(({ rowType, columns }) => [rowType, ...columns.map(({ type }) => type)]);
  const met = withHeldTypes(
    [...reach.castTo, ...reach.produced, ...rows, ...(scope.temporary?.get(name) ?? [])],
    scope,
  );
  effects.push({
    kind: 'create-temporary',
    name,
    types: [...met].filter((oid) => typeByOid(oid, scope)?.builtIn === false),
  });
}

/** Names a table that the statement alters. */
export function alterTable(table: RangeVar, place: Place): void {
  const relation = resolveTable(table, place);
  if (relation.schema !== TEMPORARY_SCHEMA) refuseDefinition(positionOf(table, place));
  qualifyTable(table, relation, place);
}

/** A session lock that a default or a check took later would stay on the server connection, unknown to the proxy. */
export function refuseLaterEffects({ draft }: Place): void {
  if (draft.effects.some(({ kind }) => kind === 'pin' || kind === 'notify')) {
    forbid('function', 'session locks and pg_notify cannot be part of a definition');
  }
}
