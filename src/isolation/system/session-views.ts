import type { Relation } from '../../catalog/catalog.js';
import { stringsOf } from '../../sql/ast.js';
import { type Sql, sql } from '../../sql/splicer.js';
import type { Draft } from '../draft.js';
import { factHole } from '../functions/process-calls.js';
import { namespaceHole } from '../functions/shared-things.js';
import { LOCK_KEY_SQL, NOTED_LOCK_KEYS } from '../namespaces.js';
import { CONCAT, DIFFERS, EQUALS } from '../qualified-operators.js';
import { ownRoleOf, ownsDatabase } from '../scope.js';
import { isComparedWithValues } from './choosable.js';
import type { Mask } from './masks.js';
import { nodeAt, type Surroundings } from './surroundings.js';
import { GUARD_ALIAS, isCurrentDatabase } from './visibility.js';

// The views of a client's own session. Postgres knows its statements, texts and keys only as the proxy rewrote them.

function cursorText(row: string, draft: Draft): Sql {
  const declared = sql`pg_catalog.jsonb_extract_path_text(${factHole('cursors', 'jsonb', draft)}, ${row}.name)`;
  // A tenant's own functions can open cursors too.
  const opened = `CASE WHEN ${row}.name ${DIFFERS} '' THEN ${row}.statement END`;
  return ownRoleOf(draft.scope) ? sql`COALESCE(${declared}, ${opened})` : declared;
}

const NAMES = `${GUARD_ALIAS}names`;

/** The functions that know the database only by its true name. */
const NAMING_CALLS = ['current_database', 'has_database_privilege', 'pg_database_size'];

const usesTrueName = (tree: Surroundings): boolean =>
  tree
    .all('FuncCall')
    .some((call) => NAMING_CALLS.includes(stringsOf(nodeAt(call, 'FuncCall')?.funcname).at(-1) ?? '')) ||
  tree.all('SQLValueFunction').some((word) => nodeAt(word, 'SQLValueFunction')?.op === 'SVFOP_CURRENT_CATALOG');

/** It is listed once, as the client called it. A search finds it by any of its names. */
function databaseNames(row: string, draft: Draft, tree: Surroundings): Sql {
  const isSearch = tree.references('datname').some(isComparedWithValues);
  if (!isSearch && usesTrueName(tree)) return `SELECT ${row}.datname`;
  const given = sql`SELECT pg_catalog.json_array_elements_text(${factHole('databases', 'json', draft)})::pg_catalog.name`;
  return isSearch
    ? sql`SELECT ${row}.datname UNION ${given}`
    : sql`SELECT COALESCE((${given} LIMIT 1), ${row}.datname) AS datname`;
}

/** What follows FROM, filter included, where the catalog alone does not have the rows. */
const SOURCES: Readonly<Record<string, (row: string, draft: Draft, tree: Surroundings) => Sql>> = {
  pg_prepared_statements: (row, draft) =>
    sql`pg_catalog.json_populate_recordset(NULL::pg_catalog.pg_prepared_statements, ${factHole('statements', 'json', draft)}) ${row}`,
  pg_cursors: (row, draft) =>
    sql`pg_catalog.pg_cursors ${row} JOIN (SELECT) ${GUARD_ALIAS} ON ${cursorText(row, draft)} IS NOT NULL`,
  pg_database: (row, draft, tree) => {
    return sql`pg_catalog.pg_database ${row} JOIN (SELECT) ${GUARD_ALIAS} ON ${isCurrentDatabase(`${row}.datname`)},
      LATERAL (${databaseNames(row, draft, tree)}) ${NAMES}`;
  },
};

export const sourceOf = ({ schema, name }: Relation) =>
  schema === 'pg_catalog' && Object.hasOwn(SOURCES, name) ? SOURCES[name] : undefined;

/** Whether it has no rows but those of its source. */
export const needsSource = (relation: Relation): boolean => !!sourceOf(relation) && relation.name !== 'pg_database';

const KEY = `${GUARD_ALIAS}key`;
const asNumber = (part: number) => `NULLIF(pg_catalog.split_part(${KEY}, ',', ${part}), '')::pg_catalog.int8`;
const low = (number: string) => `${number} OPERATOR(pg_catalog.&) 4294967295`;
const high = (number: string) => low(`(${number} OPERATOR(pg_catalog.>>) 32)`);

/** A hash cannot be undone, so the keys that the connection has noted are hashed again until one fits. */
const ofGivenKey =
  (type: string, forOneKey: string, forTwoKeys: string): Mask =>
  (column, row, draft) => {
    // Nobody else has locks there, so its keys go unhashed.
    if (ownRoleOf(draft.scope) && ownsDatabase(draft.scope)) return column;
    const [opening = '', closing = ''] = LOCK_KEY_SQL;
    const held = `((${row}.classid::pg_catalog.int8 OPERATOR(pg_catalog.<<) 32) OPERATOR(pg_catalog.|) ${row}.objid::pg_catalog.int8)`;
    const given = sql`SELECT CASE WHEN ${asNumber(2)} IS NULL THEN ${forOneKey} ELSE ${forTwoKeys} END
      FROM pg_catalog.unnest(pg_catalog.string_to_array(${NOTED_LOCK_KEYS}, ' ')) ${KEY}
      WHERE ${opening}${namespaceHole(draft)} ${CONCAT} ${KEY}${closing} ${EQUALS} ${held} LIMIT 1`;
    return sql`CASE WHEN ${row}.locktype ${EQUALS} 'advisory' THEN (${given})::pg_catalog.${type} ELSE ${column} END`;
  };

export const SESSION_MASKS: Readonly<Record<string, Readonly<Record<string, Mask>>>> = {
  pg_cursors: { statement: (_, row, draft) => cursorText(row, draft) },
  pg_database: { datname: () => `${NAMES}.datname` },
  pg_locks: {
    pid: (_column, _row, draft) => factHole('pid', 'int4', draft),
    classid: ofGivenKey('oid', high(asNumber(1)), low(asNumber(1))),
    objid: ofGivenKey('oid', low(asNumber(1)), low(asNumber(2))),
    objsubid: ofGivenKey('int2', '1', '2'),
  },
};
