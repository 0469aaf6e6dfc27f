import type { Column, Relation } from '../../catalog/catalog.js';
import { quoteLiteral } from '../../sql/quote.js';
import { unseenColumn } from '../guards/seen-columns.js';
import { isSystemSchema } from '../names/schemas.js';
import { DIFFERS, EQUALS } from '../qualified-operators.js';
import { allSchemas, type Scope } from '../scope.js';
import { readCatalog } from './policies.js';
import { GUARD_ALIAS } from './visibility.js';

// SQL that finds a hidden tenant column, and the indexes and constraints that would not exist without it. The catalogs
// are shown as if it had never been there, so what follows it in a table or a key moves up by one. No guard depends
// on this.

const known = new WeakMap<Scope, ReadonlyMap<Relation, Column>>();

export function unseenColumns(scope: Scope): ReadonlyMap<Relation, Column> {
  let columns = known.get(scope);
  if (!columns) {
    const schemas = scope.rules.hidesTenantColumn ? allSchemas(scope) : [];
    const relations = schemas.flatMap((schema) => (isSystemSchema(schema.name) ? [] : [...schema.relations.values()]));
    columns = new Map(
      relations.flatMap((relation) => {
        const column = unseenColumn(relation, scope);
        return column ? [[relation, column] as const] : [];
      }),
    );
    known.set(scope, columns);
  }
  return columns;
}

/** A relation in a row of the catalogs: SQL for its oid, or for its schema and its name. */
export type RelationKey = string | readonly [schema: string, name: string];

const valueAt = (object: string, key: string) => `(${object} OPERATOR(pg_catalog.->>) ${key})`;

/** The text that `values` has for a relation, or NULL. */
export function valueFor(key: RelationKey, values: Iterable<readonly [Relation, unknown]>): string {
  const isOid = typeof key === 'string';
  const entries = [...values].map(([{ oid, schema, name }, value]) => [isOid ? oid : `${schema}/${name}`, value]);
  return valueAt(
    `${quoteLiteral(JSON.stringify(Object.fromEntries(entries)))}::pg_catalog.jsonb`,
    isOid ? `${key}::pg_catalog.text` : `pg_catalog.concat(${key[0]}, '/', ${key[1]})`,
  );
}

/** A fact about a relation's hidden column, as text. NULL if it has none. */
export const unseenFact = (key: RelationKey, scope: Scope, fact: (column: Column, of: Relation) => unknown): string =>
  valueFor(
    key,
    [...unseenColumns(scope)].map(([relation, column]) => [relation, fact(column, relation)]),
  );

export const unseenNumber = (key: RelationKey, scope: Scope): string =>
  `${unseenFact(key, scope, ({ number }) => number)}::pg_catalog.int2`;

export const oidOf = (key: RelationKey, scope: Scope): string =>
  `${unseenFact(key, scope, (_, { oid }) => oid)}::pg_catalog.oid`;

/** The number that a client sees for a true one, and the reverse. */
export const movedUp = (number: string, unseen: string, type = 'int2'): string =>
  `(${number} OPERATOR(pg_catalog.-) CASE WHEN ${number} OPERATOR(pg_catalog.>) ${unseen} THEN 1 ELSE 0 END)::pg_catalog.${type}`;
export const movedBack = (number: string, unseen: string): string =>
  `(${number} OPERATOR(pg_catalog.+) CASE WHEN ${number} OPERATOR(pg_catalog.>=) ${unseen} THEN 1 ELSE 0 END)`;

export const placeInIndex = (row: string, scope: Scope): string =>
  `(pg_catalog.array_position(${row}.indkey::pg_catalog.int2[], ${unseenNumber(`${row}.indrelid`, scope)}) OPERATOR(pg_catalog.+) 1)`;

export const placeInConstraint = (row: string, scope: Scope): string =>
  `pg_catalog.array_position(${row}.conkey, ${unseenNumber(`${row}.conrelid`, scope)})`;

/** The column is its only key, or its expressions or its predicate read it. */
export function isUnseenIndex(row: string, scope: Scope): string {
  const number = unseenNumber(`${row}.indrelid`, scope);
  const trees = `pg_catalog.concat(${row}.indexprs, ${row}.indpred)`;
  return `(${row}.indnkeyatts ${EQUALS} 1 AND ${row}.indkey[0] ${EQUALS} ${number}
    OR pg_catalog.strpos(${trees}, pg_catalog.concat(':varattno ', ${number}, ' ')) ${DIFFERS} 0) IS TRUE`;
}

/** The column is all that it constrains, or it is a check that reads it. */
export const isUnseenConstraint = (row: string, scope: Scope): string =>
  `(${unseenNumber(`${row}.conrelid`, scope)} ${EQUALS} ANY (${row}.conkey)
    AND (${row}.contype ${EQUALS} 'c' OR pg_catalog.cardinality(${row}.conkey) ${EQUALS} 1)) IS TRUE`;

type OfRow = (row: string, scope: Scope) => string;

/** A value from the catalog's one row that passes the test. */
export const fromRow = (catalog: string, value: OfRow, test: OfRow, scope: Scope): string =>
  `(SELECT ${value(GUARD_ALIAS + catalog, scope)} FROM ${readCatalog(catalog, scope)} WHERE ${test(GUARD_ALIAS + catalog, scope)})`;

const TABLE_COLUMNS: Readonly<Record<string, string>> = { pg_constraint: 'conrelid', pg_index: 'indrelid' };

/** Lets Postgres pass over the parts of other tables, such as those in every tenant's own schema. */
const narrowed =
  (catalog: string, test: OfRow): OfRow =>
  (row, scope) => {
    const oids = `'{${[...unseenColumns(scope).keys()].map(({ oid }) => oid)}}'::pg_catalog.oid[]`;
    const column = TABLE_COLUMNS[catalog];
    return `${column ? `${row}.${column} ${EQUALS} ANY (${oids}) AND ` : ''}${test(row, scope)}`;
  };

/** These lists are made once for a statement, not for each row. */
export const isListed = (value: string, catalog: string, listed: OfRow, test: OfRow, scope: Scope): string =>
  `${value} ${EQUALS} ANY (ARRAY${fromRow(catalog, listed, narrowed(catalog, test), scope)})`;

function listedPlace(key: string, catalog: string, keyOf: OfRow, place: OfRow, scope: Scope): string {
  const places = fromRow(
    catalog,
    (row) => `pg_catalog.jsonb_object_agg(${keyOf(row, scope)}, ${place(row, scope)})`,
    narrowed(catalog, (row) => `${place(row, scope)} IS NOT NULL`),
    scope,
  );
  return `${valueAt(places, key)}::pg_catalog.int2`;
}

/** The hidden column's number in a table, a view or an index. */
export const unseenPlace = (oid: string, scope: Scope): string =>
  `COALESCE(${unseenNumber(oid, scope)},
    ${listedPlace(`${oid}::pg_catalog.text`, 'pg_index', (row) => `${row}.indexrelid`, placeInIndex, scope)})`;

export const partKey = (owner: string, name: string): string => `pg_catalog.concat(${owner}, '/', ${name})`;

/** A place that is worked out from the row of a constraint, which is known by its table and its name. */
export const placeByName = (table: RelationKey, name: string, place: OfRow, scope: Scope): string =>
  listedPlace(
    partKey(oidOf(table, scope), name),
    'pg_constraint',
    (row) => partKey(`${row}.conrelid`, `${row}.conname`),
    place,
    scope,
  );
