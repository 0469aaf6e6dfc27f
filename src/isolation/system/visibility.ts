import { quoteLiteral } from '../../sql/quote.js';
import { DIFFERS, EQUALS } from '../qualified-operators.js';
import { ownsDatabase, type Scope, tenantSchema } from '../scope.js';

// Conditions that Postgres evaluates, since the proxy's catalog does not hold other tenants' schemas.
// Their aliases all begin with this, and never vary, so GROUP BY can match two copies of one guard.
export const GUARD_ALIAS = '_pw_';

const OWN_TEMPORARY = 'pg_catalog.pg_my_temp_schema()::pg_catalog.regnamespace::pg_catalog.text';

/** Objects with a lower oid come with Postgres. */
const isBuiltIn = (oid: string) => `${oid} OPERATOR(pg_catalog.<) 16384::pg_catalog.oid`;

export const isOneOf = (value: string, names: readonly string[]) =>
  `${value} ${EQUALS} ANY (ARRAY[${names.join(', ')}]::pg_catalog.text[])`;

/** The tenant's schema, any ordinary one in its own database, or this session's temporary one. */
export function isOwnSchemaName(name: string, scope: Scope): string {
  if (!ownsDatabase(scope)) return isPrivateSchemaName(name, scope);
  const text = `${name}::pg_catalog.text`;
  const reserved = [scope.rules.schemaPrefix, 'pg_'].map(
    (prefix) => `pg_catalog.starts_with(${text}, ${quoteLiteral(prefix)})`,
  );
  const others = isOneOf(text, ["'partywall'", "'information_schema'"]);
  return `(NOT (${reserved.join(' OR ')} OR ${others}) OR ${isPrivateSchemaName(name, scope)})`;
}

function isPrivateSchemaName(name: string, scope: Scope): string {
  const ownSchema = tenantSchema(scope);
  const own = ownSchema ? [quoteLiteral(ownSchema.name)] : [];
  return isOneOf(`${name}::pg_catalog.text`, [...own, "'pg_temp'", `(SELECT ${OWN_TEMPORARY})`]);
}

export function isVisibleSchemaName(name: string, scope: Scope): string {
  const concealed = [scope.rules.schemaPrefix, 'pg_temp_', 'pg_toast_temp_']
    .map((prefix) => `pg_catalog.starts_with(${name}::pg_catalog.text, ${quoteLiteral(prefix)})`)
    .join(' OR ');
  return `(NOT (${concealed} OR ${name}::pg_catalog.text ${EQUALS} 'partywall') OR ${isPrivateSchemaName(name, scope)}${orChoosable(name, scope)})`;
}

function orChoosable(name: string, { choosable, showsChoosable, rules: { schemaPrefix } }: Scope): string {
  if (!showsChoosable || !choosable) return '';
  const text = `${name}::pg_catalog.text`;
  if (choosable === 'all') return ` OR pg_catalog.starts_with(${text}, ${quoteLiteral(schemaPrefix)})`;
  const schemas = choosable.map((tenant) => quoteLiteral(schemaPrefix + tenant));
  return ` OR ${isOneOf(text, schemas)}`;
}

/** `pg_toast` is listed, but what it holds belongs to every tenant's tables. */
const showsMembers = (name: string, scope: Scope): string =>
  `(${isVisibleSchemaName(name, scope)} AND ${name}::pg_catalog.text ${DIFFERS} 'pg_toast')`;

/** A catalog as a FROM item with its filter, under the alias `_pw_<name>`. */
export const filtered = (catalog: string, filter: (row: string) => string): string =>
  `(pg_catalog.${catalog} ${GUARD_ALIAS}${catalog} JOIN (SELECT) ${GUARD_ALIAS} ON ${filter(GUARD_ALIAS + catalog)})`;

/** The list is made once for a statement, and stays short however many tenants there are. */
function isAmongSchemas(oid: string, scope: Scope, test: typeof showsMembers): string {
  const schemas = filtered('pg_namespace', (row) => isVisibleSchemaName(`${row}.nspname`, scope));
  const row = `${GUARD_ALIAS}pg_namespace`;
  return `${oid} ${EQUALS} ANY (ARRAY(SELECT ${row}.oid FROM ${schemas} WHERE ${test(`${row}.nspname`, scope)}))`;
}

export const isVisibleSchema = (oid: string, scope: Scope): string =>
  isAmongSchemas(oid, scope, (name) => `${name} ${DIFFERS} 'pg_toast'`);

export const isOwnSchema = (oid: string, scope: Scope): string => isAmongSchemas(oid, scope, isOwnSchemaName);

export const isCurrentDatabase = (name: string): string => `${name} ${EQUALS} pg_catalog.current_database()`;

const words = (list: string) => list.split(/\s+/);

/** Catalogs whose objects lie in a schema. */
const IN_SCHEMA = words(`pg_class pg_type pg_proc pg_constraint pg_operator pg_opclass pg_opfamily pg_collation
  pg_conversion pg_statistic_ext pg_ts_config pg_ts_dict pg_ts_parser pg_ts_template`);
/** Those whose objects have none of their own, but an address that begins with one. */
const UNDER_SCHEMA = words('pg_namespace pg_attrdef pg_policy pg_rewrite pg_trigger');
/** Those whose objects are no tenant's. */
const COMMON = words(
  'pg_am pg_authid pg_extension pg_foreign_data_wrapper pg_foreign_server pg_language pg_tablespace',
);

export const catalogOid = (catalog: string) => `'pg_catalog.${catalog}'::pg_catalog.regclass`;

const isOfClass = (classOid: string, catalogs: readonly string[]) =>
  `${classOid} ${EQUALS} ANY ('{${catalogs.map((name) => `pg_catalog.${name}`)}}'::pg_catalog.regclass[])`;

const schemaOf = (classOid: string, oid: string) =>
  `(pg_catalog.parse_ident((pg_catalog.pg_identify_object(${classOid}, ${oid}, 0)).schema))[1]`;

const addressOf = (classOid: string, oid: string) =>
  `(pg_catalog.pg_identify_object_as_address(${classOid}, ${oid}, 0)).object_names[1]`;

/** OFFSET keeps Postgres from computing the name again for each mention. */
const passes = (name: string, test: typeof showsMembers, scope: Scope) =>
  `EXISTS (SELECT FROM (SELECT ${name} OFFSET 0) ${GUARD_ALIAS}in(name) WHERE ${test(`${GUARD_ALIAS}in.name`, scope)})`;

/** For an object of a known catalog. False alike for one that is concealed and one that does not exist. */
export function isVisibleIn(catalog: string, oid: string, scope: Scope): string {
  if (COMMON.includes(catalog)) return 'true';
  if (catalog === 'pg_database') {
    const current = filtered(catalog, (row) => isCurrentDatabase(`${row}.datname`));
    return `${oid} ${EQUALS} (SELECT ${GUARD_ALIAS}pg_database.oid FROM ${current})`;
  }
  const find = IN_SCHEMA.includes(catalog) ? schemaOf : UNDER_SCHEMA.includes(catalog) ? addressOf : undefined;
  if (!find) return isBuiltIn(oid);
  return `(${isBuiltIn(oid)} OR ${passes(find(catalogOid(catalog), oid), showsMembers, scope)})`;
}

/** For an object whose catalog is in a column too. */
export function isVisibleObject(classOid: string, oid: string, scope: Scope): string {
  const schema = `CASE WHEN ${isOfClass(classOid, IN_SCHEMA)} THEN ${schemaOf(classOid, oid)}
    WHEN ${isOfClass(classOid, UNDER_SCHEMA)} THEN ${addressOf(classOid, oid)} END`;
  return `(${isBuiltIn(oid)} OR ${isOfClass(classOid, COMMON)} OR ${passes(schema, showsMembers, scope)})`;
}

export const isOwnRelation = (oid: string, scope: Scope): string =>
  passes(schemaOf(catalogOid('pg_class'), oid), isOwnSchemaName, scope);
