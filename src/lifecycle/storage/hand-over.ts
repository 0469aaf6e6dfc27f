// Gives what the URL's role has made to a tenant's role. No statement here runs any of it.
import type { ClientBase } from 'pg';
import { FIRST_USER_OID } from '../../catalog/members.js';
import { quoteIdentifier } from '../../sql/quote.js';

/** Each catalog of things that have an owner and a schema, with how its columns' names start. */
const CATALOGS = {
  pg_class: 'rel',
  pg_type: 'typ',
  pg_proc: 'pro',
  pg_operator: 'opr',
  pg_opclass: 'opc',
  pg_opfamily: 'opf',
  pg_collation: 'coll',
  pg_conversion: 'con',
  pg_ts_config: 'cfg',
  pg_ts_dict: 'dict',
  pg_statistic_ext: 'stx',
};

const inSchemas = Object.entries(CATALOGS).map(
  ([catalog, stem]) => `SELECT tableoid, oid, ${stem}owner, ${stem}namespace FROM ${catalog}`,
);

// Indexes, arrays and the like follow what they belong to, and an extension's members stay as they are. Schemas come
// first, since a new owner must be able to create there, and sequences last, since most have followed their table.
const OBJECTS = `
  WITH object (classid, objid, owner, namespace) AS (
    SELECT tableoid, oid, nspowner, oid FROM pg_namespace UNION ALL ${inSchemas.join(' UNION ALL ')}
    UNION ALL SELECT 'pg_largeobject'::regclass, oid, lomowner, NULL FROM pg_largeobject_metadata)
  SELECT CASE classid WHEN 'pg_proc'::regclass THEN 'routine' WHEN 'pg_statistic_ext'::regclass THEN 'statistics' ELSE type END AS type,
    identity, pg_has_role(owner, 'USAGE') AS ours
  FROM object LEFT JOIN pg_namespace n ON n.oid = namespace, pg_identify_object(classid, objid, 0)
  WHERE CASE WHEN $1::name IS NULL
      THEN namespace IS NULL OR objid >= ${FIRST_USER_OID} AND NOT starts_with(nspname, 'pg_') AND nspname <> 'information_schema'
        OR nspname = 'public' AND nspowner <> 'pg_database_owner'::regrole AND pg_has_role(nspowner, 'USAGE')
      ELSE nspname = $1 END
    AND type NOT LIKE '%index' AND NOT EXISTS (
      SELECT FROM pg_depend d WHERE (d.classid, d.objid, d.objsubid) = (object.classid, object.objid, 0) AND deptype IN ('i', 'e'))
  ORDER BY type <> 'schema', type = 'sequence', objid`;

export interface OwnedObject {
  /** As ALTER and DROP name its kind, and it. */
  readonly type: string;
  readonly identity: string;
  /** The URL's role has its owner's rights. */
  readonly ours: boolean;
}

/** In one schema, or in the whole database. The search_path must be `pg_catalog`. */
export const listObjects = async (client: ClientBase, schema: string | undefined): Promise<OwnedObject[]> =>
  (await client.query<OwnedObject>(OBJECTS, [schema])).rows;

export const handOver = (objects: readonly OwnedObject[], role: string): string[] =>
  objects.map(({ type, identity }) => `ALTER ${type.toUpperCase()} ${identity} OWNER TO ${quoteIdentifier(role)}`);

/** With PUBLIC's CONNECT gone, no other tenant's role can enter. */
export const handOverDatabase = (database: string, role: string): string[] => [
  `REVOKE ALL ON DATABASE ${quoteIdentifier(database)} FROM PUBLIC`,
  `ALTER DATABASE ${quoteIdentifier(database)} OWNER TO ${quoteIdentifier(role)}`,
];

/** Schemas stay, since an extension may be in one. */
export const dropAll = (objects: readonly OwnedObject[]): string[] =>
  objects
    .filter(({ type }) => type !== 'schema' && type !== 'large object')
    .map(({ type, identity }) => `DROP ${type.toUpperCase()} IF EXISTS ${identity} CASCADE`);
