import type { Relation } from '../../catalog/catalog.js';
import { quoteIdentifier, quoteLiteral, quoteQualified } from '../../sql/quote.js';
import { descendantsOf } from '../guards/table-rules.js';
import { displayName, ownsSchema } from '../names/schemas.js';
import { TEMPORARY_SCHEMA } from '../names/temporary.js';
import { EQUALS } from '../qualified-operators.js';
import { mayChangeSequence } from '../roles/sequences.js';
import { hasOwnObjects, hasTenantId, type Scope, schemaCalledPublic } from '../scope.js';
import { dumpGuards } from './dump-contents.js';
import type { Mask } from './masks.js';
import { isOwnSchemaName } from './visibility.js';

// A shared sequence's value counts every tenant's inserts. A dump gets the last value that the tenant's rows hold.

const INTEGERS = ['int2', 'int4', 'int8'];

const dumpedSequences = (scope: Scope): Relation[] =>
  [...dumpGuards(scope)].flatMap(([relation, guard]) => (guard && relation.kind === 'sequence' ? [relation] : []));

/** Queries for the values that the tenant's rows have drawn. None if they cannot be read back as numbers. */
function drawnFrom(sequence: Relation, scope: Scope): string[] {
  const guards = dumpGuards(scope);
  const fed = [...guards.keys()].flatMap((table) =>
    table.columns.filter((column) => column.sequence === sequence.oid).map((column) => ({ table, column })),
  );
  if (!fed.every(({ column }) => INTEGERS.includes(column.baseType.name))) return [];
  const queries = fed.flatMap(({ table, column }) =>
    [table, ...descendantsOf(table, scope.catalog)]
      .filter((each) => each.kind === 'table' && guards.get(each))
      .map((each) => `SELECT ${quoteIdentifier(column.name)} FROM ONLY ${quoteQualified(each)}`),
  );
  return fed.length > 0 ? ['SELECT NULL::int8', ...new Set(queries)] : [];
}

/** Where the rows cannot tell, the true value is shown to a login that `nextval` would show it to anyway. */
export const dumpedLastValue: Mask = (column, row, { scope }) => {
  const shown = dumpedSequences(scope)
    .filter((each) => (hasTenantId(scope) || hasOwnObjects(scope)) && mayChangeSequence(each, 'advance', scope))
    .filter((each) => !ownsSchema(each.schema, scope) && drawnFrom(each, scope).length === 0)
    .map((each) => quoteLiteral(displayName(each)));
  const isShown = `pg_catalog.concat(${row}.schemaname, '.', ${row}.sequencename) ${EQUALS} ANY (ARRAY[${shown}]::pg_catalog.text[])`;
  return `CASE WHEN ${isOwnSchemaName(`${row}.schemaname`, scope)} OR ${isShown} THEN ${column} END`;
};

/** A view to read in place of a sequence that a dump may not read as it is. */
export function dumpedSequence(sequence: Relation, scope: Scope): Relation | undefined {
  if (!scope.pathIsEmpty || sequence.kind !== 'sequence' || !dumpGuards(scope).get(sequence)) return undefined;
  if (ownsSchema(sequence.schema, scope) && scope.role === undefined) return undefined;
  const drawn = drawnFrom(sequence, scope).join(' UNION ALL ') || 'SELECT NULL::int8';
  const inRange = 'FILTER (WHERE drawn.value >= s.min_value AND drawn.value <= s.max_value)';
  const schema = sequence.schema === schemaCalledPublic(scope) ? 'public' : sequence.schema;
  const definition = `SELECT COALESCE(used, start_value), 0::int8, used IS NOT NULL FROM (
    SELECT s.start_value, COALESCE(last_value, (
      SELECT CASE WHEN s.increment_by > 0 THEN max(drawn.value) ${inRange} ELSE min(drawn.value) ${inRange} END
      FROM (${drawn}) drawn(value))) AS used
    FROM pg_sequences s WHERE s.schemaname = ${quoteLiteral(schema)} AND s.sequencename = ${quoteLiteral(sequence.name)}
    ORDER BY 2 DESC NULLS LAST LIMIT 1) found`;
  // As a temporary view it needs no grant of its own. The tables inside it do.
  return { ...sequence, schema: TEMPORARY_SCHEMA, kind: 'view', definition };
}

/** A query for what `pg_get_sequence_data` would give for each sequence, beside its oid. */
export const sequenceData = (scope: Scope): string =>
  [
    'SELECT 0::oid AS id, 0::int8 AS last_value, false AS is_called WHERE false',
    ...dumpedSequences(scope).map(
      (each) => `SELECT '${each.oid}'::oid, last_value, is_called FROM ${quoteQualified(each)}`,
    ),
  ].join(' UNION ALL ');
