import type { ClientBase } from 'pg';
import type { Cast, Operator, Relation, Routine, RoutineName, Type } from './catalog.js';
import { columnNames } from './column-names.js';
import { FIRST_USER_OID, IS_INSTEAD_OF, type Members } from './members.js';
import { HARDENED_BY, HAS_OTHER_POLICIES, IS_TENANTS_CAST } from './tenant-role.js';

export interface Objects {
  /** Views come without their definitions, which take locks to read. */
  readonly relations: readonly Relation[];
  readonly routines: readonly Routine[];
  readonly operators: readonly Operator[];
  readonly types: readonly Type[];
}

const schemaName = (oid: string) => `(SELECT nspname FROM pg_namespace WHERE oid = ${oid})`;

const extensionName = (table: string, oid: string) => `
  CASE WHEN ${oid} >= ${FIRST_USER_OID} THEN (
    SELECT (SELECT extname FROM pg_extension WHERE oid = e.refobjid) FROM pg_depend e
    WHERE e.classid = '${table}'::regclass AND e.objid = ${oid} AND e.deptype = 'e' LIMIT 1) END`;

const relationName = (oid: string) => `
  (SELECT json_build_object('schema', ${schemaName('r.relnamespace')}, 'name', r.relname)
   FROM pg_class r WHERE r.oid = ${oid})`;

const routineName = (oid: string) => `
  (SELECT json_build_object('schema', ${schemaName('f.pronamespace')}, 'name', f.proname,
     'builtIn', f.oid < ${FIRST_USER_OID}, 'extension', ${extensionName('pg_proc', 'f.oid')})
   FROM pg_proc f WHERE f.oid = ${oid})`;

const BASE_TYPE = `(
  WITH RECURSIVE layer AS (
    SELECT typname, typnamespace, typbasetype FROM pg_type WHERE oid = a.atttypid
    UNION ALL
    SELECT t.typname, t.typnamespace, t.typbasetype FROM layer JOIN pg_type t ON t.oid = layer.typbasetype)
  SELECT json_build_object('schema', ${schemaName('typnamespace')}, 'name', typname) FROM layer WHERE typbasetype = 0)`;

const INTERVAL_MODIFIER = `(
  WITH RECURSIVE layer (type, modifier) AS (
    SELECT a.atttypid, a.atttypmod
    UNION ALL
    SELECT typbasetype, typtypmod FROM layer JOIN pg_type ON oid = type WHERE typbasetype <> 0)
  SELECT modifier FROM layer WHERE type = 'interval'::regtype AND modifier >= 0)`;

const SEQUENCE = `
  CASE WHEN a.attidentity <> '' THEN (
    SELECT min(objid::int8) FROM pg_depend WHERE refclassid = c.tableoid AND refobjid = c.oid AND refobjsubid = a.attnum
      AND classid::regclass::text = 'pg_class' AND deptype = 'i')
  WHEN a.atthasdef THEN (
    SELECT min(refobjid::int8) FROM pg_depend WHERE classid = 'pg_attrdef'::regclass
      AND objid = (SELECT oid FROM pg_attrdef WHERE adrelid = c.oid AND adnum = a.attnum)
      AND (SELECT relkind FROM pg_class WHERE oid = refobjid) = 'S') END`;

const VIEW_OPERATORS = `
  CASE WHEN c.relkind = 'v' THEN (
    SELECT json_agg(json_build_object('schema', ${schemaName('o.oprnamespace')}, 'name', o.oprname,
      'left', o.oprleft::int8, 'right', o.oprright::int8) ORDER BY o.oid)
    FROM pg_operator o WHERE o.oid = ANY (ARRAY(
      SELECT refobjid FROM pg_depend WHERE classid = 'pg_rewrite'::regclass AND refclassid::regclass::text = 'pg_operator'
        AND objid = ANY (ARRAY(SELECT oid FROM pg_rewrite WHERE ev_class = c.oid AND ev_type = '1'))))) END`;

/** Each value of a field in a stored expression, as `found[1]`. */
const inTree = (tree: string, pattern: string) => `regexp_matches(${tree}::text, '${pattern}', 'g') found`;

// A text's bytes are printed as signed numbers, after four of length.
const ingredients = (tree: string) => `
  CASE WHEN ${tree} IS NOT NULL THEN json_build_object(
    'columns', ARRAY(SELECT attname FROM pg_attribute WHERE attrelid = c.oid
      AND attnum IN (SELECT found[1]::int2 FROM ${inTree(tree, ':varattno ([0-9]+)')}) ORDER BY 1),
    'functions', ARRAY(SELECT (SELECT proname FROM pg_proc WHERE oid = found[1]::oid) FROM ${inTree(tree, ':funcid ([0-9]+)')}),
    'texts', ARRAY(
      SELECT (SELECT coalesce(string_agg(lpad(to_hex(byte::int4 & 255), 2, '0'), '' ORDER BY place), '')
              FROM unnest(string_to_array(found[1], ' ')) WITH ORDINALITY u (byte, place) WHERE place > 4)
      FROM ${inTree(tree, ':consttype 25 [^}]*[[] ([-0-9 ]+) ]')})) END`;

const INDEXES = `(
  SELECT json_strip_nulls(json_agg(json_build_object(
    'name', (SELECT relname FROM pg_class WHERE oid = indexrelid), 'oid', indexrelid::int8,
    'isApproximate', (SELECT true FROM pg_class x JOIN pg_am am ON am.oid = x.relam
      WHERE x.oid = indexrelid AND amname IN ('hnsw', 'ivfflat')),
    'key', CASE WHEN indisunique AND indisvalid AND NOT indisexclusion THEN json_build_object(
      'columns', ${columnNames('c.oid', 'array_remove((indkey::int2[])[:indnkeyatts - 1], 0::int2)')},
      'expressions', ${ingredients('indexprs')}, 'predicate', ${ingredients('indpred')},
      'collations', ARRAY(SELECT collname FROM pg_collation WHERE oid = ANY (indcollation::oid[]) ORDER BY 1),
      'classes', ARRAY(SELECT opcname FROM pg_opclass WHERE (opcfamily, opcintype) IN (
        SELECT opcfamily, opcintype FROM pg_opclass WHERE oid = ANY (indclass::oid[])) ORDER BY 1)) END
  ) ORDER BY indexrelid)) FROM pg_index WHERE indrelid = c.oid)`;

const HAS_UNLOGGED_ROWS = `
  c.relpersistence = 'u' OR c.relkind = 'f' OR (c.relhassubclass AND EXISTS (
    WITH RECURSIVE family (member) AS (SELECT c.oid UNION SELECT inhrelid FROM family JOIN pg_inherits ON inhparent = member)
    SELECT FROM family WHERE (SELECT relpersistence = 'u' OR relkind = 'f' FROM pg_class WHERE oid = member)))`;

// A foreign key to a partitioned table has a copy on the same table for each partition. Those are left out.
const RELATIONS = `
  SELECT ${schemaName('c.relnamespace')} AS schema, c.relname AS name, c.oid, c.reltype AS "rowType",
    CASE c.relkind WHEN 'r' THEN 'table' WHEN 'p' THEN 'partitioned' WHEN 'f' THEN 'foreign' WHEN 'v' THEN 'view'
      WHEN 'm' THEN 'materialized-view' WHEN 'S' THEN 'sequence' END AS kind,
    to_json(ARRAY(
      SELECT json_strip_nulls(json_build_object('name', a.attname, 'type', a.atttypid::int8, 'baseType', ${BASE_TYPE},
        'number', a.attnum, 'notNull', a.attnotnull,
        'generated', CASE WHEN a.attgenerated <> '' THEN 'expression' WHEN a.attidentity = 'a' THEN 'identity-always'
          WHEN a.attidentity = 'd' THEN 'identity-by-default' ELSE 'no' END,
        'isVirtual', nullif(a.attgenerated = 'v', false), 'intervalModifier', ${INTERVAL_MODIFIER},
        'sequence', ${SEQUENCE}))
      FROM pg_attribute a WHERE a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped ORDER BY a.attnum
    )) AS columns,
    to_json(ARRAY(
      SELECT ${relationName('i.inhparent')} FROM pg_inherits i WHERE i.inhrelid = c.oid ORDER BY i.inhseqno
    )) AS parents,
    ${columnNames('c.oid', `(SELECT conkey FROM pg_constraint WHERE conrelid = c.oid AND contype = 'p')`)} AS "primaryKey",
    to_json(ARRAY(
      SELECT json_build_object('name', k.conname, 'columns', ${columnNames('c.oid', 'k.conkey')},
        'target', ${relationName('k.confrelid')}, 'targetColumns', ${columnNames('k.confrelid', 'k.confkey')})
      FROM pg_constraint k
      WHERE k.conrelid = c.oid AND k.contype = 'f'
        AND c.oid IS DISTINCT FROM (SELECT conrelid FROM pg_constraint WHERE oid = k.conparentid)
      ORDER BY k.conname
    )) AS "foreignKeys",
    ${INDEXES} AS indexes,
    (SELECT lower(option_value) FROM pg_options_to_table(c.reloptions) WHERE option_name = 'check_option') AS "checkOption",
    EXISTS (SELECT FROM pg_rewrite WHERE ev_class = c.oid AND ev_type <> '1')
      OR EXISTS (SELECT FROM pg_trigger WHERE tgrelid = c.oid AND ${IS_INSTEAD_OF}) AS "rewritesWrites",
    ${VIEW_OPERATORS} AS operators,
    ${HARDENED_BY} AS "hardenedBy", ${HAS_OTHER_POLICIES} AS "hasOtherPolicies",
    c.relrowsecurity AND c.relforcerowsecurity AS "forcesRowSecurity", ${HAS_UNLOGGED_ROWS} AS "hasUnloggedRows",
    ${extensionName('pg_class', 'c.oid')} AS extension
  FROM pg_class c WHERE c.oid = ANY ($1::oid[]) AND c.relkind IN ('r', 'p', 'f', 'v', 'm', 'S') ORDER BY c.oid`;

const ROUTINES = `
  SELECT ${schemaName('p.pronamespace')} AS schema, p.proname AS name, p.oid < ${FIRST_USER_OID} AS "builtIn",
    ${extensionName('pg_proc', 'p.oid')} AS extension,
    CASE p.prokind WHEN 'a' THEN 'aggregate' WHEN 'w' THEN 'window' WHEN 'p' THEN 'procedure' ELSE 'function' END AS kind,
    to_json(p.proargtypes::oid[]::int8[]) AS "argumentTypes", p.pronargdefaults AS defaults,
    p.provariadic <> 0 AS variadic, p.prorettype AS "returnType", p.proretset AS "returnsSet",
    p.provolatile = 'v' AS volatile
  FROM pg_proc p WHERE p.oid = ANY ($1::oid[]) ORDER BY p.oid`;

// An operator without a function is a placeholder that cannot be called.
const OPERATORS = `
  SELECT ${schemaName('o.oprnamespace')} AS schema, o.oprname AS name, o.oprleft AS left, o.oprright AS right,
    ${routineName('o.oprcode')} AS routine
  FROM pg_operator o WHERE o.oid = ANY ($1::oid[]) AND o.oprcode::oid <> 0 ORDER BY o.oid`;

const usedByConstraints = (table: string) => `
  ARRAY(SELECT d.refobjid FROM pg_depend d
        WHERE d.classid = 'pg_constraint'::regclass AND d.refclassid::regclass::text = '${table}'
          AND d.objid = ANY (ARRAY(SELECT oid FROM pg_constraint WHERE contypid = t.oid))
          AND d.refobjid <> t.oid
        ORDER BY 1)`;

const TYPES = `
  SELECT ${schemaName('t.typnamespace')} AS schema, t.typname AS name, t.oid, t.oid < ${FIRST_USER_OID} AS "builtIn",
    CASE WHEN t.typtype = 'c' THEN 'composite' WHEN t.typtype = 'd' THEN 'domain' WHEN t.typtype = 'e' THEN 'enum'
      WHEN t.typtype IN ('r', 'm') THEN 'range' WHEN t.typsubscript = 'array_subscript_handler'::regproc THEN 'array'
      WHEN t.typtype = 'p' THEN 'pseudo' ELSE 'base' END AS kind,
    CASE WHEN t.typtype = 'c' THEN ARRAY(
        SELECT atttypid FROM pg_attribute WHERE attrelid = t.typrelid AND attnum > 0 AND NOT attisdropped ORDER BY attnum)
      WHEN t.typtype = 'd' THEN t.typbasetype || ${usedByConstraints('pg_type')}
      WHEN t.typtype = 'r' THEN ARRAY(SELECT rngsubtype FROM pg_range WHERE rngtypid = t.oid)
      WHEN t.typtype = 'm' THEN ARRAY(SELECT rngtypid FROM pg_range WHERE rngmultitypid = t.oid)
      WHEN t.typsubscript = 'array_subscript_handler'::regproc THEN ARRAY[t.typelem]
      ELSE '{}' END AS holds,
    CASE WHEN t.typtype = 'd' THEN to_json(ARRAY(
        SELECT ${routineName('called')}
        FROM unnest(${usedByConstraints('pg_proc')} ||
          ARRAY(SELECT oprcode::oid FROM pg_operator WHERE oid = ANY (${usedByConstraints('pg_operator')}))) called
        WHERE called >= ${FIRST_USER_OID} GROUP BY called ORDER BY called))
      ELSE '[]' END AS checks,
    CASE WHEN t.typtype = 'e' THEN ARRAY(SELECT enumlabel::text FROM pg_enum WHERE enumtypid = t.oid ORDER BY 1) END AS labels
  FROM pg_type t
  WHERE t.oid = ANY ($1::oid[] || ARRAY(SELECT typarray FROM pg_type WHERE oid = ANY ($1::oid[])))
  ORDER BY t.oid`;

const CASTS = `
  SELECT c.castsource AS source, c.casttarget AS target, ${routineName('c.castfunc')} AS routine,
    CASE c.castcontext WHEN 'i' THEN 'implicit' WHEN 'a' THEN 'assignment' ELSE 'explicit' END AS context
  FROM pg_cast c WHERE c.oid >= ${FIRST_USER_OID} AND c.castfunc >= ${FIRST_USER_OID} AND NOT ${IS_TENANTS_CAST}
  ORDER BY c.oid`;

/** SQL has only NULL for "belongs to no extension". */
const withoutNull = <T extends Pick<RoutineName, 'extension'>>(row: T): T => ({
  ...row,
  extension: row.extension ?? undefined,
});

export async function readObjects(client: ClientBase, members: Members): Promise<Objects> {
  const select = async <Row extends object>(text: string, oids: readonly number[]) =>
    oids.length === 0 ? [] : (await client.query<Row>(text, [`{${oids.join()}}`])).rows;

  const relations = await select<Relation>(RELATIONS, members.relations);
  const routines = await select<Routine>(ROUTINES, members.routines);
  const operators = await select<Operator>(OPERATORS, members.operators);
  const types = await select<Type>(TYPES, [...members.types, ...relations.map((relation) => relation.rowType)]);
  return {
    relations: relations.map((relation) => ({
      ...withoutNull(relation),
      definition: undefined,
      indexes: relation.indexes ?? undefined,
      hasUnloggedRows: relation.hasUnloggedRows || undefined,
      operators: relation.operators ?? undefined,
      checkOption: relation.checkOption ?? undefined,
      hardenedBy: relation.hardenedBy ?? undefined,
    })),
    routines: routines.map(withoutNull),
    operators: operators.map((operator) => ({ ...operator, routine: withoutNull(operator.routine) })),
    types: types.map((type) => ({ ...type, checks: type.checks.map(withoutNull), labels: type.labels ?? undefined })),
  };
}

export async function readCasts(client: ClientBase): Promise<Cast[]> {
  const { rows } = await client.query<Cast>(CASTS);
  return rows.map((cast) => ({ ...cast, routine: withoutNull(cast.routine) }));
}
