import type { ClientBase } from 'pg';
import { reachingOutside } from './write-effects.js';

/** Every object that initdb makes has a lower oid, and no other does. */
export const FIRST_USER_OID = 16384;

/** The oids of a set of objects. Row types and array types come with the objects that they are made for. */
export interface Members {
  readonly relations: readonly number[];
  readonly routines: readonly number[];
  readonly operators: readonly number[];
  readonly types: readonly number[];
}

/** For a row of pg_trigger. */
export const IS_INSTEAD_OF = 'tgtype::int4 & 64 <> 0';

const IS_CORE_SCHEMA = `n.nspname = 'pg_catalog'`;

const oidsOf = (table: string) =>
  `coalesce(array_agg(objid) FILTER (WHERE classid = '${table}'::regclass AND objid >= ${FIRST_USER_OID}), '{}')`;

/**
 * What was added to the schema `n` after initdb. No system table has an index by schema, but pg_depend does, so the
 * cost does not grow with the number of tenants. Nothing is recorded as depending on pg_catalog: there, relations and
 * types are found through their extensions, and functions and operators (which can overload a built-in) by a scan.
 * A few objects of other schemas come along.
 */
const MEMBERS = `
  SELECT ${oidsOf('pg_class')} AS relations, ${oidsOf('pg_proc')} AS routines,
         ${oidsOf('pg_operator')} AS operators, ${oidsOf('pg_type')} AS types
  FROM (
    SELECT classid, objid FROM pg_depend WHERE refclassid = 'pg_namespace'::regclass AND refobjid = n.oid
    UNION ALL
    SELECT classid, objid FROM pg_depend
    WHERE ${IS_CORE_SCHEMA} AND refclassid = 'pg_extension'::regclass AND classid::regclass::text IN ('pg_class', 'pg_type')
    UNION ALL
    SELECT tableoid, oid FROM pg_proc WHERE ${IS_CORE_SCHEMA} AND oid >= ${FIRST_USER_OID} AND pronamespace = n.oid
    UNION ALL
    SELECT tableoid, oid FROM pg_operator WHERE ${IS_CORE_SCHEMA} AND oid >= ${FIRST_USER_OID} AND oprnamespace = n.oid
  ) member`;

const versions = (key: string, rows: string, version = 'xmin::text') =>
  `(SELECT sum(hashtextextended(${version}, ${key}::int8)) FROM ${rows})`;

/** For a row that points at a relation, which may be renamed in a schema that is not being watched. */
const withNameOf = (relation: string) => `concat(xmin, ${relation}::regclass)`;

const extensionsOf = (table: string, oids: string) =>
  `(SELECT sum(hashtextextended(refobjid::text, objid::int8)) FROM pg_depend
    WHERE classid = '${table}'::regclass AND objid = ANY (${oids}) AND deptype = 'e')`;

const columnsOf = (oids: string) =>
  versions('attrelid::int8 * 2048 + attnum', `pg_attribute WHERE attrelid = ANY (${oids}) AND attnum > 0`);

/** A view's definition follows a table or a column that is renamed in another schema. */
const NAMES_IN_VIEWS = `(
  SELECT sum(hashtextextended(concat(refobjid::regclass, ' ',
    (SELECT attname FROM pg_attribute WHERE attrelid = refobjid AND attnum = refobjsubid)), refobjsubid))
  FROM (SELECT DISTINCT refobjid, refobjsubid FROM pg_depend
        WHERE classid = 'pg_rewrite'::regclass AND refclassid = 'pg_class'::regclass
          AND objid = ANY (ARRAY(SELECT oid FROM pg_rewrite WHERE ev_class = ANY (m.relations)))) used
  WHERE (SELECT relnamespace FROM pg_class WHERE oid = refobjid) <> n.oid)`;

/** DDL writes a new version of a system row, with a new xmin. VACUUM and ANALYZE write theirs in place. */
const FINGERPRINT = `md5(ROW(n.oid, ${[
  versions('oid', 'pg_class WHERE oid = ANY (m.relations)'),
  columnsOf('m.relations'),
  versions('oid', 'pg_constraint WHERE conrelid = ANY (m.relations)', withNameOf('confrelid')),
  versions('inhrelid', 'pg_inherits WHERE inhrelid = ANY (m.relations)', withNameOf('inhparent')),
  versions('oid', 'pg_rewrite WHERE ev_class = ANY (m.relations)'),
  NAMES_IN_VIEWS,
  versions('oid', 'pg_trigger WHERE tgrelid = ANY (m.relations) AND NOT tgisinternal'),
  versions('oid', 'pg_attrdef WHERE adrelid = ANY (m.relations)'),
  versions('indexrelid', 'pg_index WHERE indrelid = ANY (m.relations)', withNameOf('indexrelid')),
  versions('origin', `${reachingOutside('m.relations', 'n.oid')} outside`, "''"),
  versions('oid', 'pg_policy WHERE polrelid = ANY (m.relations)'),
  versions('oid', 'pg_proc WHERE oid = ANY (m.routines)'),
  versions('oid', 'pg_operator WHERE oid = ANY (m.operators)'),
  versions('oid', 'pg_type WHERE oid = ANY (m.types)'),
  columnsOf('ARRAY(SELECT typrelid FROM pg_type WHERE oid = ANY (m.types))'),
  versions('oid', 'pg_constraint WHERE contypid = ANY (m.types)'),
  versions('oid', 'pg_enum WHERE enumtypid = ANY (m.types)'),
  extensionsOf('pg_class', 'm.relations'),
  extensionsOf('pg_proc', 'm.routines'),
].join(', ')})::text)`;

const selectFromSchemas = (columns: string) =>
  `SELECT ${columns} FROM pg_namespace n CROSS JOIN LATERAL (${MEMBERS}) m WHERE n.nspname = ANY ($1::name[])`;

const FINGERPRINTS_QUERY = selectFromSchemas(`n.nspname AS name, ${FINGERPRINT} AS fingerprint`);
const MEMBERS_QUERY = selectFromSchemas('m.*');

/** For each of the schemas that exists, a value that changes whenever its picture may have. */
export async function readFingerprints(
  client: ClientBase,
  schemas: readonly string[],
  polling = true,
): Promise<Map<string, string>> {
  // Planning it takes several times as long as running it. A command's connection may meet a DEALLOCATE ALL.
  const query = { ...(polling && { name: 'partywall fingerprints' }), text: FINGERPRINTS_QUERY, values: [schemas] };
  const { rows } = await client.query<{ name: string; fingerprint: string }>(query);
  return new Map(rows.map((row) => [row.name, row.fingerprint]));
}

export async function readMembers(client: ClientBase, schemas: readonly string[]): Promise<Members> {
  return merge((await client.query<Members>(MEMBERS_QUERY, [schemas])).rows);
}

export async function readBuiltInMembers(client: ClientBase): Promise<Members> {
  const all = (table: string) => `ARRAY(SELECT oid FROM ${table} WHERE oid < ${FIRST_USER_OID})`;
  const { rows } = await client.query<Members>(
    `SELECT ${all('pg_class')} AS relations, ${all('pg_proc')} AS routines,
            ${all('pg_operator')} AS operators, ${all('pg_type')} AS types`,
  );
  return merge(rows);
}

const merge = (sets: readonly Members[]): Members => ({
  relations: sets.flatMap((set) => set.relations),
  routines: sets.flatMap((set) => set.routines),
  operators: sets.flatMap((set) => set.operators),
  types: sets.flatMap((set) => set.types),
});
