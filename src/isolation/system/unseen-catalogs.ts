import type { Relation } from '../../catalog/catalog.js';
import { OWNERS_POLICY_PREFIX, POLICY_PREFIX, WAS_OFF } from '../../catalog/tenant-role.js';
import { isSystemSchema } from '../names/schemas.js';
import { EQUALS } from '../qualified-operators.js';
import { allSchemas, type Scope } from '../scope.js';
import { keyDefinition, listsAllSeen, viewDefinition } from './unseen-definitions.js';
import {
  fromRow,
  isListed,
  isUnseenConstraint,
  isUnseenIndex,
  movedUp,
  oidOf,
  partKey,
  placeByName,
  placeInConstraint,
  placeInIndex,
  type RelationKey,
  unseenColumns,
  unseenFact,
  unseenNumber,
  unseenPlace,
  valueFor,
} from './unseen-parts.js';
import { GUARD_ALIAS } from './visibility.js';

// The catalogs' rows and columns, as they would be without the hidden tenant column and `harden`'s policies.

type Test = (row: string, scope: Scope) => string;
type Correction = (value: string, row: string, scope: Scope) => string;

const named = (row: string, schema = 'table_schema', name = 'table_name'): RelationKey => [
  `${row}.${schema}`,
  `${row}.${name}`,
];

const isNumbered =
  (table: string, number: string): Test =>
  (row, scope) =>
    `${row}.${number} ${EQUALS} ${unseenNumber(`${row}.${table}`, scope)}`;

const isNamed =
  (schema?: string, table?: string, column = 'column_name'): Test =>
  (row, scope) =>
    `${row}.${column}::pg_catalog.text ${EQUALS} ${unseenFact(named(row, schema, table), scope, ({ name }) => name)}`;

const isOurPolicy = (name: string) =>
  [POLICY_PREFIX, OWNERS_POLICY_PREFIX]
    .map((prefix) => `pg_catalog.starts_with(${name}::pg_catalog.text, '${prefix}')`)
    .join(' OR ');

const isUnseenIndexOid = (oid: string, scope: Scope) =>
  isListed(oid, 'pg_index', (row) => `${row}.indexrelid`, isUnseenIndex, scope);

const isUnseenIndexName: Test = (row, scope) => {
  const key = partKey(oidOf(named(row, 'schemaname', 'tablename'), scope), `${row}.indexname`);
  const nameOf = (index: string) =>
    fromRow(
      'pg_class',
      (each) => `${each}.relname`,
      (each) => `${each}.oid ${EQUALS} ${index}.indexrelid`,
      scope,
    );
  return isListed(key, 'pg_index', (index) => partKey(`${index}.indrelid`, nameOf(index)), isUnseenIndex, scope);
};

/** Before Postgres 18, a NOT NULL has a made-up name: `schema_table_column_not_null`, each by its number. */
const isUnseenConstraintName: Test = (row, scope) => {
  const name = `${row}.constraint_name::pg_catalog.text`;
  const part = (index: number) => `pg_catalog.split_part(${name}, '_', ${index})`;
  const keyOf = (each: string) =>
    partKey(
      unseenFact(`${each}.conrelid`, scope, (_, { schema }) => schema),
      `${each}.conname`,
    );
  return `${part(3)} ${EQUALS} ${unseenFact(part(2), scope, ({ number }) => number)}
    OR ${isListed(partKey(`${row}.constraint_schema`, name), 'pg_constraint', keyOf, isUnseenConstraint, scope)}`;
};

const either =
  (...tests: readonly Test[]): Test =>
  (row, scope) =>
    tests.map((test) => test(row, scope)).join(' OR ');

const each = <Value>(names: string, value: Value) =>
  Object.fromEntries(names.split(/\s+/).map((name) => [name, value]));

/** The rows that would not be there. */
const ABSENT: Readonly<Record<string, Test>> = {
  pg_attrdef: isNumbered('adrelid', 'adnum'),
  pg_attribute: (row, scope) =>
    `${row}.attnum ${EQUALS} ${unseenPlace(`${row}.attrelid`, scope)} OR ${isUnseenIndexOid(`${row}.attrelid`, scope)}`,
  pg_class: (row, scope) => isUnseenIndexOid(`${row}.oid`, scope),
  pg_constraint: isUnseenConstraint,
  pg_depend: either(isNumbered('objid', 'objsubid'), isNumbered('refobjid', 'refobjsubid'), (row, scope) =>
    isUnseenIndexOid(`${row}.objid`, scope),
  ),
  pg_description: isNumbered('objoid', 'objsubid'),
  pg_index: isUnseenIndex,
  pg_indexes: isUnseenIndexName,
  pg_policies: (row) => isOurPolicy(`${row}.policyname`),
  pg_policy: (row) => isOurPolicy(`${row}.polname`),
  ...each(
    `column_column_usage column_domain_usage column_options column_privileges column_udt_usage columns
    role_column_grants view_column_usage`,
    isNamed(),
  ),
  ...each('constraint_column_usage key_column_usage', either(isNamed(), isUnseenConstraintName)),
  ...each('check_constraints constraint_table_usage referential_constraints table_constraints', isUnseenConstraintName),
  triggered_update_columns: isNamed('event_object_schema', 'event_object_table', 'event_object_column'),
};

const renumbered =
  (table: string, type?: string): Correction =>
  (value, row, scope) =>
    movedUp(value, unseenNumber(`${row}.${table}`, scope), type);

const ITEM = `${GUARD_ALIAS}item`;

/** A list without the items that pass `isCut`. Vectors count from zero, as only their own input function makes them. */
function listWithout(list: string, type: string, isCut: string, item = `${ITEM}.value`): string {
  const items = `ARRAY(SELECT ${item} FROM pg_catalog.unnest(${list}) WITH ORDINALITY ${ITEM}(value, place)
    WHERE (${isCut}) IS NOT TRUE ORDER BY ${ITEM}.place)`;
  if (type.endsWith('vector')) return `pg_catalog.array_to_string(${items}, ' ')::pg_catalog.${type}`;
  return `CASE WHEN ${list} IS NOT NULL THEN ${items} END`;
}

const columnNumbers =
  (table: string, type = 'array'): Correction =>
  (list, row, scope) => {
    const unseen = unseenNumber(`${row}.${table}`, scope);
    return listWithout(list, type, `${ITEM}.value ${EQUALS} ${unseen}`, movedUp(`${ITEM}.value`, unseen));
  };

/** For a list with an item for each column of a key. */
const withoutPlace =
  (place: Test, type = 'array'): Correction =>
  (list, row, scope) =>
    listWithout(list, type, `${ITEM}.place ${EQUALS} ${place(row, scope)}`);

const countWithout =
  (place: Test): Correction =>
  (count, row, scope) =>
    movedUp(count, `(${place(row, scope)} OPERATOR(pg_catalog.-) 1)`);

const position =
  (place: Test): Correction =>
  (value, row, scope) =>
    `${movedUp(value, place(row, scope), 'int4')}::information_schema.cardinal_number`;

const placeInKey = (place: Test): Correction =>
  position((row, scope) => placeByName(named(row), `${row}.constraint_name`, place, scope));

/** A column's type is known by its number, as text. */
const typeIdentifier =
  (schema?: string, table?: string): Correction =>
  (value, row, scope) => {
    const unseen = unseenNumber(named(row, schema, table), scope);
    const moved = movedUp(`${value}::pg_catalog.text::pg_catalog.int4`, unseen);
    return `CASE WHEN ${unseen} IS NULL THEN ${value} ELSE ${moved}::pg_catalog.text END::information_schema.sql_identifier`;
  };

/** It is on only for `harden`'s sake, which that notes in a policy. */
const rowSecurity =
  (table: Test): Correction =>
  (value, row, scope) => {
    const isNote = (policy: string) => `${policy}.polname ${EQUALS} '${WAS_OFF}'`;
    return `(${value} AND ${isListed(table(row, scope), 'pg_policy', (policy) => `${policy}.polrelid`, isNote, scope)} IS NOT TRUE)`;
  };

const listedTable: Test = (row, scope) => {
  const tables = allSchemas(scope).flatMap(({ name, relations }) =>
    isSystemSchema(name) ? [] : [...relations.values()],
  );
  return `${valueFor(
    named(row, 'schemaname', 'tablename'),
    tables.map((table) => [table, table.oid]),
  )}::pg_catalog.oid`;
};

const checks: Correction = (count, row, scope) => {
  const isCheck = (each: string) => `${each}.contype ${EQUALS} 'c' AND ${isUnseenConstraint(each, scope)}`;
  const tables = `ARRAY${fromRow('pg_constraint', (each) => `${each}.conrelid`, isCheck, scope)}`;
  return `(${count} OPERATOR(pg_catalog.-) pg_catalog.cardinality(pg_catalog.array_positions(${tables}, ${row}.oid)))::pg_catalog.int2`;
};

const ofView =
  (name: string): Correction =>
  (text, row, scope) =>
    viewDefinition(text, named(row, 'schemaname', name), scope);

const CORRECTIONS: Readonly<Record<string, Readonly<Record<string, Correction>>>> = {
  pg_attrdef: { adnum: renumbered('adrelid') },
  pg_attribute: { attnum: (value, row, scope) => movedUp(value, unseenPlace(`${row}.attrelid`, scope)) },
  pg_class: {
    relchecks: checks,
    relnatts: countWithout((row, scope) => unseenPlace(`${row}.oid`, scope)),
    relrowsecurity: rowSecurity((row) => `${row}.oid`),
  },
  pg_constraint: {
    conkey: columnNumbers('conrelid'),
    confkey: columnNumbers('confrelid'),
    confdelsetcols: (list, row, scope) =>
      `CASE WHEN (${listsAllSeen(row, scope)}) IS NOT TRUE THEN ${columnNumbers('conrelid')(list, row, scope)} END`,
    ...each('conpfeqop conppeqop conffeqop conexclop', withoutPlace(placeInConstraint)),
  },
  pg_depend: { objsubid: renumbered('objid', 'int4'), refobjsubid: renumbered('refobjid', 'int4') },
  pg_description: { objsubid: renumbered('objoid', 'int4') },
  pg_index: {
    indkey: columnNumbers('indrelid', 'int2vector'),
    indoption: withoutPlace(placeInIndex, 'int2vector'),
    ...each('indclass indcollation', withoutPlace(placeInIndex, 'oidvector')),
    ...each('indnatts indnkeyatts', countWithout(placeInIndex)),
  },
  pg_indexes: { indexdef: (text, row, scope) => keyDefinition(text, named(row, 'schemaname', 'tablename'), scope) },
  pg_matviews: { definition: ofView('matviewname') },
  pg_partitioned_table: { partattrs: columnNumbers('partrelid', 'int2vector') },
  pg_statistic_ext: { stxkeys: columnNumbers('stxrelid', 'int2vector') },
  pg_tables: { rowsecurity: rowSecurity(listedTable) },
  pg_trigger: { tgattr: columnNumbers('tgrelid', 'int2vector') },
  pg_views: { definition: ofView('viewname') },
  columns: {
    dtd_identifier: typeIdentifier(),
    ordinal_position: position((row, scope) => unseenNumber(named(row), scope)),
  },
  element_types: { collection_type_identifier: typeIdentifier('object_schema', 'object_name') },
  key_column_usage: {
    ordinal_position: placeInKey(placeInConstraint),
    position_in_unique_constraint: placeInKey((row, scope) => unseenPlace(`${row}.conindid`, scope)),
  },
  views: {
    view_definition: (text, row, scope) =>
      `${viewDefinition(text, named(row), scope)}::information_schema.character_data`,
  },
};

const entryFor = <Value>(table: Readonly<Record<string, Value>>, { name }: Relation, scope: Scope) =>
  Object.hasOwn(table, name) && unseenColumns(scope).size > 0 ? table[name] : undefined;

/** The further condition on a catalog's rows. */
export function unseenFilter(row: string, relation: Relation, scope: Scope): string | undefined {
  const isAbsent = entryFor(ABSENT, relation, scope);
  return isAbsent && `CASE WHEN ${isAbsent(row, scope)} THEN false ELSE true END`;
}

export const unseenMasks = (relation: Relation, scope: Scope): [column: string, Correction][] =>
  Object.entries(entryFor(CORRECTIONS, relation, scope) ?? {});
