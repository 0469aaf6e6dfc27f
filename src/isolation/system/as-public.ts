import type { FuncCall, SQLValueFunction } from '@pgsql/types';
import type { Column, Relation } from '../../catalog/catalog.js';
import { callExtent } from '../../sql/extents.js';
import { quoteIdentifier, quoteLiteral, quoteQualified } from '../../sql/quote.js';
import { type Span, spanOf } from '../../sql/tokens.js';
import { CONCAT, DIFFERS, EQUALS, MATCHES } from '../qualified-operators.js';
import type { Place } from '../query/place.js';
import { hasCopies, type Scope, schemaCalledPublic, tenantSchema } from '../scope.js';
import { filtered, GUARD_ALIAS, isOneOf, isVisibleSchemaName } from './visibility.js';

// Under `as_public` the tenant's schema takes the name and the oid of the real `public`, so `regnamespace` needs no
// help. The tables and types that are really there are listed under `pg_catalog`: they can still be described, and no
// tool that compares schemas takes them for its own. A dump needs them, so it finds both in `public`.

type Disguise = (value: string, row: string) => string;

const words = (list: string) => new Set(list.split(/\s+/));

/** The columns that hold the schema of a table, or of a part of one. */
const OF_TABLES = words(`relnamespace connamespace stxnamespace schemaname table_schema constraint_schema domain_schema
  unique_constraint_schema sequence_schema trigger_schema event_object_schema view_schema foreign_table_schema`);

/** The columns and the functions that give SQL, or a qualified name. */
const SQL_COLUMNS = words(`indexdef definition qual with_check rowfilter column_default attribute_default domain_default
  parameter_default generation_expression check_clause view_definition action_condition action_statement`);
const GIVES_SQL = /^(format_type|oidvectortypes|pg_get_(\w+def(_\w+)?|expr|function_\w+|serial_sequence))$/;

/** The types whose text is an object's name. An enum called `region` is none. */
const NAME_TYPES = 'reg(?:class|type|proc|procedure|oper|operator|config|dictionary|collation)[[:>:]]';

/** A function's body, a string with any cast to `regclass` or the like, a name with any dot, or what lies between. */
const PIECES = quoteLiteral(
  `[$](?:function|procedure)x*[$].*|'(?:[^']|'')*'(?:::${NAME_TYPES})?|(?:"(?:[^"]|"")*"|[[:alnum:]_]+)[.]?|.`,
);

function oidOf(schema: string, scope: Scope): string {
  const schemas = filtered('pg_namespace', (row) => isVisibleSchemaName(`${row}.nspname`, scope));
  const row = `${GUARD_ALIAS}pg_namespace`;
  return `(SELECT ${row}.oid FROM ${schemas} WHERE ${row}.nspname ${EQUALS} ${quoteLiteral(schema)})`;
}

/** SQL that Postgres has printed, with `public` wherever the schema qualifies a name. Strings stay as they are. */
function respelled(value: string, schema: string): string {
  const piece = `${GUARD_ALIAS}piece.text[1]`;
  const cases = [`"${schema.replaceAll('"', '""')}"`, schema].map((spelling) => {
    const inString = `'${spelling.replaceAll("'", "''")}.`;
    const rest = `pg_catalog.substr(${piece}, ${[...inString].length + 1})`;
    return `WHEN ${piece} ${EQUALS} ${quoteLiteral(`${spelling}.`)} THEN 'public.'
      WHEN pg_catalog.starts_with(${piece}, ${quoteLiteral(inString)}) AND ${piece} ${MATCHES} '[a-z]$'
      THEN '''public.' ${CONCAT} ${rest}`;
  });
  return `CASE WHEN pg_catalog.strpos(${value}, '.') ${EQUALS} 0 THEN ${value} ELSE
    (SELECT pg_catalog.string_agg(CASE ${cases.join(' ')} ELSE ${piece} END, '' ORDER BY ${GUARD_ALIAS}piece.place)
    FROM pg_catalog.regexp_matches(${value}, ${PIECES}, 'g') WITH ORDINALITY ${GUARD_ALIAS}piece(text, place)) END`;
}

function disguiseOf({ name, baseType }: Column, relation: Relation, own: string, scope: Scope): Disguise | undefined {
  const isSchema = /(namespace|_schema)$|^(nspname|schemaname|schema_name)$/.test(name);
  if (isSchema || (name === 'oid' && relation.name === 'pg_namespace')) {
    const isOid = baseType.name === 'oid';
    const spell = (schema: string) => (isOid ? oidOf(schema, scope) : `${quoteLiteral(schema)}::pg_catalog.name`);
    return (value, row) => {
      // A base type is an extension's, which tools look for in `public`.
      const isMoved = name === 'typnamespace' ? `${row}.typtype ${DIFFERS} 'b'` : OF_TABLES.has(name);
      const moves = isMoved && !scope.pathIsEmpty;
      return `CASE WHEN ${value} ${EQUALS} ${spell(own)} THEN COALESCE(${spell('public')}, ${value})
        ${moves ? `WHEN ${value} ${EQUALS} ${spell('public')} AND ${isMoved} THEN ${spell('pg_catalog')}` : ''}
        ELSE ${value} END`;
    };
  }
  if (!SQL_COLUMNS.has(name)) return undefined;
  return (value) => `(${respelled(`${value}::pg_catalog.text`, own)})::${quoteQualified(baseType)}`;
}

/** What stands in place of each column of a catalog that could name the tenant's schema. */
export function publicDisguises(relation: Relation, scope: Scope): [column: string, Disguise][] {
  const own = schemaCalledPublic(scope);
  return relation.columns.flatMap((column) => {
    const disguise = own === undefined ? undefined : disguiseOf(column, relation, own, scope);
    return disguise ? [[column.name, disguise]] : [];
  });
}

/** Keeps the real `public` off the lists of schemas. */
export function isNotRealPublic(row: string, { name }: Relation, scope: Scope): string | undefined {
  const column = name === 'pg_namespace' ? 'nspname' : name === 'schemata' ? 'schema_name' : undefined;
  return column && schemaCalledPublic(scope) && `${row}.${column} ${DIFFERS} 'public'`;
}

/** A tenant with copies of what is in the real `public` would find each name twice. A dump has its own filter. */
export function isNotOriginal(row: string, { name, columns }: Relation, scope: Scope): string | undefined {
  const own = tenantSchema(scope);
  if (!own || !hasCopies(scope) || scope.rules.sharedSchemas[0] !== 'public' || scope.pathIsEmpty) return undefined;
  const isPublic = (column: string) =>
    `${row}.${column} ${EQUALS} ${column.endsWith('namespace') ? oidOf('public', scope) : "'public'"}`;
  // Extensions keep their types and functions there.
  const isCopied = (schema: string, column: string, names: Iterable<string>) =>
    `${isPublic(schema)} AND ${isOneOf(`${row}.${column}::pg_catalog.text`, [...names].map(quoteLiteral))}`;
  const ofTable = columns.find((column) => OF_TABLES.has(column.name));
  const tests: Record<string, () => string> = {
    pg_type: () => isCopied('typnamespace', 'typname', own.types.keys()),
    pg_proc: () => isCopied('pronamespace', 'proname', own.routines.keys()),
    routines: () => isCopied('routine_schema', 'routine_name', own.routines.keys()),
  };
  const test = tests[name]?.() ?? (ofTable && isPublic(ofTable.name));
  return test && `(${test}) IS NOT TRUE`;
}

/** The schema that an oid from the catalogs stands for. */
export function trueSchema(oid: string, scope: Scope): string {
  const own = schemaCalledPublic(scope);
  if (own === undefined) return oid;
  return `CASE WHEN ${oid} ${EQUALS} ${oidOf('public', scope)} THEN ${oidOf(own, scope)} ELSE ${oid} END`;
}

const RESULT = `${GUARD_ALIAS}result.value`;

function resultOf(name: string, own: string): [value: string, type: string] | undefined {
  const schema = quoteLiteral(own);
  if (name === 'current_schema') {
    return [`CASE WHEN ${RESULT} ${EQUALS} ${schema} THEN 'public' ELSE ${RESULT} END`, 'name'];
  }
  if (name === 'current_schemas') {
    return [`pg_catalog.array_replace(pg_catalog.array_remove(${RESULT}, 'public'), ${schema}, 'public')`, 'name[]'];
  }
  return GIVES_SQL.test(name) ? [respelled(RESULT, own), 'text'] : undefined;
}

/** The subquery gives the column its usual name, and the cast lets it stand in FROM too. */
function disguiseResult(name: string, span: () => Span, { draft, text }: Place): void {
  const own = schemaCalledPublic(draft.scope);
  const [value, type] = (own !== undefined && !draft.stores && resultOf(name, own)) || [];
  if (!value) return;
  const after = ` OFFSET 0) ${GUARD_ALIAS}result(value)) AS pg_catalog.${type})`;
  text.wrap(span(), `CAST((SELECT ${value} AS ${quoteIdentifier(name)} FROM (SELECT `, after);
}

/** For a call of a built-in, after its other edits. */
export const disguiseCall = (call: FuncCall, name: string, place: Place): void =>
  disguiseResult(name, () => callExtent(place.text.tokens, call).whole, place);

export function disguiseKeyword({ op, location }: SQLValueFunction, place: Place): void {
  if (op === 'SVFOP_CURRENT_SCHEMA')
    disguiseResult('current_schema', () => spanOf(place.text.tokens.at(location)), place);
}
