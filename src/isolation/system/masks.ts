import type { Relation } from '../../catalog/catalog.js';
import { quoteLiteral } from '../../sql/quote.js';
import { type Sql, sql } from '../../sql/splicer.js';
import type { Draft } from '../draft.js';
import { settingHole } from '../functions/setting-calls.js';
import { HELD_SETTINGS } from '../lists/settings.js';
import { EQUALS } from '../qualified-operators.js';
import { SESSION_MASKS } from './session-views.js';
import { isOwnSchema, isOwnSchemaName } from './visibility.js';

/** What a tenant sees in place of a column. */
export type Mask = (column: string, row: string, draft: Draft) => Sql;

/** A shared relation looks as if it had never been analysed. */
const statistic =
  (blank: string): Mask =>
  (column, row, { scope }) =>
    `CASE WHEN ${isOwnSchema(`${row}.relnamespace`, scope)} THEN ${column} ELSE '${blank}' END`;

const ifOwn =
  (otherwise: string): Mask =>
  (column, row, { scope }) =>
    `CASE WHEN ${isOwnSchemaName(`${row}.schemaname`, scope)} THEN ${column} ELSE ${otherwise} END`;

/** Views with a row for each table, index or sequence. All but the columns that name it count its use. */
export const COUNTING_VIEWS = ['all', 'user'].flatMap((which) => [
  `pg_stat_${which}_tables`,
  `pg_stat_${which}_indexes`,
  `pg_statio_${which}_tables`,
  `pg_statio_${which}_indexes`,
  `pg_statio_${which}_sequences`,
]);
const NAMING_COLUMNS = ['relid', 'indexrelid', 'schemaname', 'relname', 'indexrelname'];
const TIMESTAMPTZ = 1184;

/** It would count the rows and tables that a role keeps from the login. */
const counter =
  (blank: string): Mask =>
  (column, row, draft) =>
    draft.scope.role === undefined
      ? ifOwn(blank)(column, row, draft)
      : `CASE WHEN false THEN ${column} ELSE ${blank} END`;

const options: Mask = () => 'NULL::pg_catalog.text[]';

/** `pg_settings` gives a time in milliseconds, where SHOW adds a unit. */
const inMilliseconds = (shown: Sql) =>
  sql`(pg_catalog.date_part('epoch', ${shown}::pg_catalog.interval) OPERATOR(pg_catalog.*) 1000)::pg_catalog.int8::pg_catalog.text`;

const heldSetting: Mask = (column, row, draft) => {
  const cases = HELD_SETTINGS.filter((name) => !name.includes('.')).map((name) => {
    const shown = settingHole(name, draft);
    const value = name.endsWith('_timeout') ? inMilliseconds(shown) : shown;
    return sql`WHEN ${row}.name ${EQUALS} ${quoteLiteral(name)} THEN ${value} `;
  });
  return sql`CASE ${cases}ELSE ${column} END`;
};

const MASKS: Readonly<Record<string, Readonly<Record<string, Mask>>>> = {
  pg_class: {
    reltuples: statistic('-1'),
    relpages: statistic('0'),
    relallvisible: statistic('0'),
    relallfrozen: statistic('0'),
  },
  ...SESSION_MASKS,
  pg_sequences: { last_value: ifOwn('NULL') },
  pg_settings: { setting: heldSetting },
  // Options can hold keys and addresses.
  pg_roles: { rolconfig: options },
  pg_user: { useconfig: options },
  pg_foreign_data_wrapper: { fdwoptions: options },
  pg_foreign_server: { srvoptions: options },
};

export function masksOf({ schema, name, columns }: Relation): ReadonlyMap<string, Mask> {
  if (schema !== 'pg_catalog') return new Map();
  if (!COUNTING_VIEWS.includes(name)) return new Map(Object.entries((Object.hasOwn(MASKS, name) && MASKS[name]) || {}));
  const counters = columns.filter((column) => !NAMING_COLUMNS.includes(column.name));
  return new Map(counters.map((column) => [column.name, counter(column.type === TIMESTAMPTZ ? 'NULL' : '0')]));
}
