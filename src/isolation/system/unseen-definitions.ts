import type { FuncCall } from '@pgsql/types';
import type { Column, Relation } from '../../catalog/catalog.js';
import { required } from '../../sql/ast.js';
import { callExtent } from '../../sql/extents.js';
import { quoteLiteral } from '../../sql/quote.js';
import { spanOf } from '../../sql/tokens.js';
import { makesRows, noteGuardCasts, type ValueGuard, withValue } from '../functions/object-lookup.js';
import { EQUALS } from '../qualified-operators.js';
import type { Place } from '../query/place.js';
import { lookUpSchema, type Scope } from '../scope.js';
import {
  fromRow,
  movedBack,
  type RelationKey,
  unseenColumns,
  unseenFact,
  unseenNumber,
  unseenPlace,
  valueFor,
} from './unseen-parts.js';
import { GUARD_ALIAS } from './visibility.js';

// Definitions that Postgres has printed, without the hidden tenant column.

const literally = (text: string) => text.replace(/[^\p{L}\p{N}_]/gu, (sign) => (sign > '~' ? sign : `\\${sign}`));

const spellings = ({ name }: Column) => `${literally(name)}|"${literally(name.replaceAll('"', '""'))}"`;

const QUOTED_NAME = '"(?:[^"]|"")*"';

/** Cuts what matches outside quotes. `pattern` has `%1$s` where one of `names` stands; with none, nothing is cut. */
function cut(text: string, pattern: string, names: string): string {
  const whole = quoteLiteral(`('(?:[^']|'')*'|${QUOTED_NAME})|${pattern}`);
  const filled = `pg_catalog.format(${whole}, COALESCE(${names}, '$.'))`;
  return `pg_catalog.regexp_replace(${text}, ${filled}, ${quoteLiteral('\\1')}, 'g')`;
}

/** With any operator class, order or exclusion operator. */
const KEY_ITEM = '(?:%1$s)(?: [^,()]*)?';
const IN_KEY = ` INCLUDE [(](?:%1$s)[)]|(?<=[(])${KEY_ITEM}, |, ${KEY_ITEM}(?=[,)])`;

export const keyDefinition = (text: string, table: RelationKey, scope: Scope): string =>
  cut(text, IN_KEY, unseenFact(table, scope, spellings));

const VIEW_ITEM = `(?:(?:[[:alnum:]_]+|${QUOTED_NAME})[.])?(?:%1$s)`;
const IN_VIEW = [
  `(?<=SELECT |GROUP BY )${VIEW_ITEM},[[:space:]]+`,
  `,\\n +${VIEW_ITEM}(?=,?\\n)`,
  `(?<=GROUP BY [^\\n()]*), ${VIEW_ITEM}(?=[,;)\\n])`,
].join('|');

/** The column is cut where it is an item of a select list or of GROUP BY, as a star or a widened key puts it there. */
export function viewDefinition(text: string, view: RelationKey, scope: Scope): string {
  const unseen = unseenColumns(scope);
  const names = [...new Set([...unseen.values()].map(spellings))].join('|');
  const views = [...new Set([...unseen.keys()].map(({ schema }) => schema))]
    .flatMap((schema) => [...(lookUpSchema(schema, scope)?.relations.values() ?? [])])
    .flatMap((relation): [Relation, string][] => (relation.kind.endsWith('view') ? [[relation, names]] : []));
  return cut(text, IN_VIEW, valueFor(view, views));
}

/** ON DELETE SET NULL lists all the columns that a client sees, so the key that it made had no list. */
export const listsAllSeen = (row: string, scope: Scope): string =>
  `${row}.confdelsetcols ${EQUALS} pg_catalog.array_remove(${row}.conkey, ${unseenNumber(`${row}.conrelid`, scope)})
    AND pg_catalog.cardinality(${row}.confdelsetcols) OPERATOR(pg_catalog.<) pg_catalog.cardinality(${row}.conkey)`;

const ACTION_LIST = quoteLiteral(`(?<= ON DELETE SET NULL| ON DELETE SET DEFAULT) [(](?:[^")]|${QUOTED_NAME})*[)]`);

function constraintDefinition(text: string, row: string, scope: Scope): string {
  const names = ['conrelid', 'confrelid'].map((table) => unseenFact(`${row}.${table}`, scope, spellings));
  const isWidened = `${unseenNumber(`${row}.conrelid`, scope)} ${EQUALS} ANY (${row}.conkey)`;
  const keys = cut(text, IN_KEY, `CASE WHEN ${isWidened} THEN pg_catalog.concat_ws('|', ${names}) END`);
  if (scope.catalog.serverVersion < 150_000) return keys;
  return `pg_catalog.regexp_replace(${keys}, CASE WHEN ${listsAllSeen(row, scope)} THEN ${ACTION_LIST} ELSE '$.' END, '')`;
}

interface Correction {
  /** The types of the arguments after the object. */
  readonly takes: readonly string[];
  /** The first of those stands for a column. */
  readonly column?: 'number' | 'number or name';
  readonly gives?: string;
  readonly result?: (result: string, oid: string, scope: Scope) => string;
}

const isRowOf = (column: string, oid: string) => (row: string) => `${row}.${column} ${EQUALS} ${oid}`;

const indexDefinition: Correction['result'] = (text, oid, scope) =>
  fromRow('pg_index', (row) => keyDefinition(text, `${row}.indrelid`, scope), isRowOf('indexrelid', oid), scope);

const CORRECTIONS: Readonly<Record<string, Correction>> = {
  col_description: { takes: ['int4'], column: 'number' },
  has_column_privilege: { takes: [], column: 'number or name', gives: 'bool' },
  pg_column_is_updatable: { takes: ['int2', 'bool'], column: 'number', gives: 'bool' },
  pg_get_constraintdef: {
    takes: ['bool'],
    result: (text, oid, scope) =>
      fromRow('pg_constraint', (row) => constraintDefinition(text, row, scope), isRowOf('oid', oid), scope),
  },
  pg_get_indexdef: { takes: ['int4', 'bool'], column: 'number', result: indexDefinition },
  pg_get_viewdef: { takes: [], result: viewDefinition },
  pg_index_column_has_property: { takes: ['int4', 'text'], column: 'number', gives: 'bool' },
};

/**
 * Rewrites a call whose answer the hidden column would change, and returns whether it is one. A subquery evaluates
 * the arguments once, and the cast lets it stand in FROM too.
 */
export function correctCall(call: FuncCall, name: string, objectAt: number, guard: ValueGuard, place: Place): boolean {
  const { draft, text } = place;
  const { scope } = draft;
  const correction = Object.hasOwn(CORRECTIONS, name) ? CORRECTIONS[name] : undefined;
  if (!correction || draft.stores || unseenColumns(scope).size === 0) return false;
  const { takes, column, gives = 'text', result = (value) => value } = correction;
  const { whole, head, arguments: spans } = callExtent(text.tokens, call);
  const [given, found] = [`${GUARD_ALIAS}call`, `${GUARD_ALIAS}object`];
  const names = spans.map((_, index) => `argument${index}`);
  const values = names.map((each) => `${given}.${each}`);
  const at = objectAt < 0 ? values.length + objectAt : objectAt;
  const oid = `${found}.oid`;
  spans.slice(at + 1, at + 1 + takes.length).forEach((span, index) => {
    text.wrap(span, 'CAST(', ` AS pg_catalog.${takes[index]})`);
  });
  noteGuardCasts(place);
  const guarded = withValue(required(values[at]), 'given', guard);
  const [leading, [next, ...rest]] = [[...values.slice(0, at), guarded], values.slice(at + 1)];
  const callWith = (...value: string[]) => `pg_catalog.${name}(${[...leading, ...value, ...rest]})`;
  const byNumber = (number: string, type = 'int2') =>
    callWith(`${movedBack(number, unseenPlace(oid, scope))}::pg_catalog.${type}`);
  let asked = next === undefined ? callWith() : column === 'number' ? byNumber(next, takes[0]) : callWith(next);
  if (column === 'number or name') {
    asked = `CASE WHEN pg_catalog.pg_typeof(${next})::pg_catalog.text ${EQUALS} 'smallint'
      THEN ${byNumber(`${next}::pg_catalog.text::pg_catalog.int2`)} ELSE ${callWith(`${next}::pg_catalog.text`)} END`;
  }
  const answer = result(asked, oid, scope);
  const [before, after] = call.args?.some(makesRows)
    ? ['pg_catalog.unnest(ARRAY', ')']
    : ['CAST(', ` AS pg_catalog.${gives})`];
  text.replace(head, `${before}(SELECT ${answer} AS ${name} FROM (SELECT `);
  text.replace(
    spanOf(whole.last),
    ` OFFSET 0) ${given}(${names}), LATERAL (SELECT ${guarded} OFFSET 0) ${found}(oid))${after}`,
  );
  return true;
}
