import type { Node } from '@pgsql/types';
import { stringsOf, unwrap } from '../../sql/ast.js';
import { formatNamePart } from '../../sql/name-string.js';
import { quoteIdentifier, quoteLiteral } from '../../sql/quote.js';
import type { Span } from '../../sql/tokens.js';
import { IDENTIFIER_TYPES, type IdentifierType } from '../lists/builtins-describing.js';
import { CONCAT, EQUALS, MATCHES } from '../qualified-operators.js';
import type { Place } from '../query/place.js';
import { type Scope, schemaCalledPublic, tenantSchema } from '../scope.js';
import { GUARD_ALIAS, isVisibleIn, isVisibleSchemaName } from '../system/visibility.js';
import { TYPE_OIDS } from './reachable-types.js';

export type { IdentifierType };

/** Makes a safe expression out of a reference to the client's value. */
export type ValueGuard = (value: string) => string;

const OID = 26;

/** The text before and after an expression that evaluates it once, and gives `guard` of it. */
function around(name: string, guard: ValueGuard, label = name): [string, string] {
  const alias = GUARD_ALIAS + name;
  return [
    `(SELECT ${guard(`${alias}.value`)} AS ${quoteIdentifier(label)} FROM (SELECT `,
    ` OFFSET 0) ${alias}(value))`,
  ];
}

export const withValue = (value: string, name: string, guard: ValueGuard): string => around(name, guard).join(value);

const SET_FUNCTIONS = ['unnest', 'generate_series', 'pg_partition_ancestors'];

export function makesRows(node: Node | undefined): boolean {
  const cast = unwrap(node, 'TypeCast');
  if (cast) return makesRows(cast.arg);
  return SET_FUNCTIONS.includes(stringsOf(unwrap(node, 'FuncCall')?.funcname).at(-1) ?? '');
}

/** A guard casts the client's value, which could run a cast that someone has defined. */
export function noteGuardCasts({ draft }: Place): void {
  draft.reach.castTo.add(OID).add(TYPE_OIDS.text);
}

/** Puts a guard around an expression of the client's. `label` names the column that it would make. */
export function guardValue(node: Node | undefined, span: Span, guard: ValueGuard, place: Place, label?: string): void {
  noteGuardCasts(place);
  place.text.wrap(span, ...around('given', guard, label));
  if (makesRows(node)) place.text.wrap(span, 'pg_catalog.unnest(ARRAY', ')');
}

/** An oid as it is, or NULL if its object is concealed or does not exist. */
export const visibleOid = (catalogs: readonly string[], value: string, scope: Scope): string => {
  const oid = `${value}::pg_catalog.oid`;
  return `CASE WHEN ${catalogs.map((catalog) => isVisibleIn(catalog, oid, scope)).join(' OR ')} THEN ${oid} END`;
};

/**
 * The oid that a name or a number means. A number that is concealed or unused gives NULL. A name that is concealed
 * or unknown gives NULL or, with `orFail`, Postgres's error for an unknown one. With `exact`, `public.x` is never
 * the tenant's own `x`.
 */
export function lookUp(type: IdentifierType, value: string, orFail: boolean, scope: Scope, exact = false): string {
  const text = `CASE WHEN pg_catalog.starts_with(pg_catalog.pg_typeof(${value})::pg_catalog.text, 'reg')
    THEN ${value}::pg_catalog.oid::pg_catalog.text ELSE ${value}::pg_catalog.text END`;
  return withValue(text, 'text', (name) => {
    const isNumber = `${name} ${MATCHES} '^[0-9]+$'`;
    const candidate = `CASE WHEN ${isNumber} THEN ${name}::pg_catalog.oid ELSE ${byName(type, name, orFail, scope, exact)} END`;
    const found = withValue(candidate, 'oid', (oid) => visibleOid([IDENTIFIER_TYPES[type]], oid, scope));
    return orFail ? `COALESCE(${found}, CASE WHEN NOT ${isNumber} THEN ${unknown(type, name)} END)` : found;
  });
}

/** The schema is judged before Postgres looks in it, because even an error there would show that it exists. */
function byName(type: IdentifierType, name: string, orFail: boolean, scope: Scope, exact: boolean): string {
  const find = (text: string) => `pg_catalog.to_${type}(${text})::pg_catalog.oid`;
  if (type === 'regnamespace') return find(name);
  const dot = `pg_catalog.strpos(${name}, '.')`;
  const ownSchema = tenantSchema(scope);
  const own = !exact && ownSchema && quoteLiteral(formatNamePart(ownSchema.name));
  const qualified = withValue(`pg_catalog.parse_ident(${name}, false)`, 'parts', (parts) => {
    const schema = `${parts}[pg_catalog.cardinality(${parts}) OPERATOR(pg_catalog.-) 1]`;
    // A second dot could be in an argument's type, which is a lookup of its own.
    const isOneName = type === 'regclass' ? 'true' : `NOT ${name} ${MATCHES} '[.].*[.]'`;
    const rest = `pg_catalog.substr(${name}, ${dot})`;
    const ownFirst = own
      ? `CASE WHEN ${parts}[1] ${EQUALS} 'public' THEN ${find(`${own} ${CONCAT} ${rest}`)} END, `
      : '';
    // Under `as_public`, the catalogs list what is in the real `public` under `pg_catalog`.
    const sharedLast = schemaCalledPublic(scope)
      ? `, CASE WHEN ${parts}[1] ${EQUALS} 'pg_catalog' THEN ${find(`'public' ${CONCAT} ${rest}`)} END`
      : '';
    return `CASE WHEN ${isOneName} AND ${isVisibleSchemaName(schema, scope)} THEN COALESCE(${ownFirst}${find(name)}${sharedLast}) END`;
  });
  const onPath = orFail ? `${name}::pg_catalog.${type}::pg_catalog.oid` : find(name);
  return `CASE WHEN ${dot} ${EQUALS} 0 THEN ${onPath} ELSE ${qualified} END`;
}

/** Quoted as a whole, the name is one that nothing has, and Postgres's error still shows it. */
function unknown(type: IdentifierType, name: string): string {
  const quoted = `pg_catalog.quote_ident(${type === 'regnamespace' ? `${name} ${CONCAT} ' '` : name})`;
  const signature = type === 'regprocedure' ? `(${quoted} ${CONCAT} '()')` : quoted;
  return `${signature}::pg_catalog.${type}::pg_catalog.oid`;
}

/** Whether Postgres can be left to read this constant: it is on the search path, built in, or a shared schema. */
export function isSafeName(type: IdentifierType, name: string, { catalog }: Scope): boolean {
  if (type === 'regnamespace') return /^[a-z_]+$/.test(name) && catalog.schemas.has(name) && name !== 'partywall';
  return /^(pg_catalog\.)?[a-z_"][^.]*$/i.test(name);
}
