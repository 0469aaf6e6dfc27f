/**
 * One kind of object. Its query gets the schemas' OIDs as $1, runs with an empty search_path, and gives a
 * `DefinitionRow` for each object that it can rebuild. What no query claims is refused.
 */
export interface Kind {
  readonly phase: 'beforeData' | 'afterData';
  readonly query: string;
}

export interface DefinitionRow {
  /** The catalog and the OID, as in `pg_class:16384`. */
  readonly key: string;
  /** Nulls stand for statements that this object does not need. */
  readonly sql: readonly (string | null)[];
  /** The keys of what these statements make besides, where pg_depend does not call it internal. */
  readonly parts?: readonly string[];
  /** For what is no object in pg_depend. */
  readonly label?: string;
  /** For the same: the keys of the objects without which it has no point. */
  readonly about?: readonly string[];
  /** Users' text that ends the statement, and is never rewritten. */
  readonly verbatim?: string;
  readonly opaqueBody?: boolean;
  readonly refresh?: string | null;
}

export const beforeData = (query: string): Kind => ({ phase: 'beforeData', query });
export const afterData = (query: string): Kind => ({ phase: 'afterData', query });

// Fragments of the queries. Each takes SQL expressions.

export const collate = (collation: string, usual: string) =>
  `CASE WHEN ${collation} NOT IN (0, ${usual}) THEN ' COLLATE ' || ${collation}::regcollation ELSE '' END`;

export const optionList = (options: string) =>
  `(SELECT string_agg(format('%s=%L', option_name, option_value), ', ') FROM pg_options_to_table(${options}))`;

/** Whoever rebuilds an object takes the place of whoever captured it, as a tenant's role may have another name. */
export const roleName = (role: string) => `CASE WHEN ${role} = 0 THEN 'PUBLIC'
  WHEN pg_get_userbyid(${role}) = current_user THEN 'CURRENT_USER' ELSE ${role}::regrole::text END`;

export const tablespace = (oid: string) => `(SELECT quote_ident(spcname) FROM pg_tablespace WHERE oid = ${oid})`;

/** The relations of the schemas, as `c`. pg_class has no index that finds them, and pg_depend has. */
export const RELATIONS = `(SELECT c.* FROM pg_depend d JOIN pg_class c ON c.oid = d.objid
  WHERE d.classid = 'pg_class'::regclass AND d.refclassid = 'pg_namespace'::regclass AND d.refobjid = ANY ($1::oid[])) c`;
