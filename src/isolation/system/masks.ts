import type { Relation } from '../../catalog/catalog.js';
import { quoteLiteral } from '../../sql/quote.js';
import { type Sql, sql } from '../../sql/splicer.js';
import type { Draft } from '../draft.js';
import { settingHole } from '../functions/setting-calls.js';
import { HELD_SETTINGS } from '../lists/settings.js';
import { EQUALS } from '../qualified-operators.js';
import { isOwnSchema, isOwnSchemaName } from './visibility.js';

/** What a tenant sees in place of a column. */
type Mask = (column: string, row: string, draft: Draft) => Sql;

/** A shared relation looks as if it had never been analysed. */
const statistic =
  (blank: string): Mask =>
  (column, row, { scope }) =>
    `CASE WHEN ${isOwnSchema(`${row}.relnamespace`, scope)} THEN ${column} ELSE '${blank}' END`;

const lastValue: Mask = (column, row, { scope }) =>
  `CASE WHEN ${isOwnSchemaName(`${row}.schemaname`, scope)} THEN ${column} END`;

const counter: Mask = () => '0::pg_catalog.int8';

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
  pg_statio_all_tables: Object.fromEntries(
    ['heap', 'idx', 'toast', 'tidx']
      .flatMap((part) => [`${part}_blks_read`, `${part}_blks_hit`])
      .map((name) => [name, counter]),
  ),
  pg_sequences: { last_value: lastValue },
  pg_settings: { setting: heldSetting },
  // Options can hold keys and addresses.
  pg_roles: { rolconfig: options },
  pg_user: { useconfig: options },
  pg_foreign_data_wrapper: { fdwoptions: options },
  pg_foreign_server: { srvoptions: options },
};

export const masksOf = ({ schema, name }: Relation): ReadonlyMap<string, Mask> =>
  new Map(schema === 'pg_catalog' && Object.hasOwn(MASKS, name) ? Object.entries(MASKS[name] ?? {}) : []);
