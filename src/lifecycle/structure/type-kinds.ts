import { afterData, beforeData, collate } from './definition.js';

const TYPES = `(SELECT t.* FROM pg_depend d JOIN pg_type t ON t.oid = d.objid
  WHERE d.classid = 'pg_type'::regclass AND d.refclassid = 'pg_namespace'::regclass AND d.refobjid = ANY ($1::oid[])) t`;

export const enums = beforeData(`
  SELECT 'pg_type:' || t.oid AS key, ARRAY[format('CREATE TYPE %s AS ENUM (%s)', t.oid::regtype,
    (SELECT string_agg(quote_literal(enumlabel), ', ' ORDER BY enumsortorder) FROM pg_enum WHERE enumtypid = t.oid))] AS sql
  FROM ${TYPES} WHERE t.typtype = 'e'`);

export const domains = beforeData(`
  SELECT 'pg_type:' || t.oid AS key, array_remove(ARRAY['pg_constraint:' || n.oid], NULL) AS parts,
    ARRAY[concat('CREATE DOMAIN ', t.oid::regtype, ' AS ', format_type(t.typbasetype, t.typtypmod),
      ${collate('t.typcollation', 'b.typcollation')}, ' DEFAULT ' || pg_get_expr(t.typdefaultbin, 0),
      ' CONSTRAINT ' || quote_ident(nullif(n.conname::text, t.typname || '_not_null')),
      CASE WHEN t.typnotnull THEN ' NOT NULL' END)] AS sql
  FROM ${TYPES} JOIN pg_type b ON b.oid = t.typbasetype
  LEFT JOIN pg_constraint n ON n.contypid = t.oid AND n.contype = 'n' WHERE t.typtype = 'd'`);

const domainChecks = (condition: string) => `
  SELECT 'pg_constraint:' || k.oid AS key,
    ARRAY[format('ALTER DOMAIN %s ADD CONSTRAINT %I %s', t.oid::regtype, k.conname, pg_get_constraintdef(k.oid))] AS sql
  FROM ${TYPES} JOIN pg_constraint k ON k.contypid = t.oid WHERE k.contype = 'c' AND ${condition}`;

/** Postgres cannot validate one once a column holds an array of the domain. */
export const validDomainChecks = beforeData(domainChecks('k.convalidated'));
export const otherDomainChecks = afterData(domainChecks('NOT k.convalidated'));

export const composites = beforeData(`
  SELECT 'pg_type:' || t.oid AS key, ARRAY[format('CREATE TYPE %s AS (%s)', t.oid::regtype,
    (SELECT string_agg(format('%I %s%s', a.attname, format_type(a.atttypid, a.atttypmod),
        ${collate('a.attcollation', 'y.typcollation')}), ', ' ORDER BY a.attnum)
      FROM pg_attribute a JOIN pg_type y ON y.oid = a.atttypid WHERE a.attrelid = t.typrelid AND NOT a.attisdropped))] AS sql
  FROM ${TYPES} JOIN pg_class c ON c.oid = t.typrelid WHERE c.relkind = 'c'`);

export const ranges = beforeData(`
  SELECT 'pg_type:' || t.oid AS key, ARRAY[concat('CREATE TYPE ', t.oid::regtype, ' AS RANGE (subtype = ',
    r.rngsubtype::regtype, ', multirange_type_name = ', r.rngmultitypid::regtype,
    (SELECT format(', subtype_opclass = %s.%I', opcnamespace::regnamespace, opcname)
      FROM pg_opclass WHERE oid = r.rngsubopc AND NOT opcdefault),
    ', collation = ' || nullif(r.rngcollation, 0)::regcollation,
    (SELECT format(', subtype_diff = %s.%I', pronamespace::regnamespace, proname) FROM pg_proc WHERE oid = r.rngsubdiff),
    ')')] AS sql
  FROM ${TYPES} JOIN pg_range r ON r.rngtypid = t.oid WHERE r.rngcanonical::oid = 0`);

// The locale's column has had three names.
export const collations = beforeData(`
  SELECT 'pg_collation:' || l.oid AS key, ARRAY[concat('CREATE COLLATION ', l.oid::regcollation, ' (provider = ',
    CASE l.collprovider WHEN 'i' THEN 'icu' WHEN 'b' THEN 'builtin' ELSE 'libc' END,
    CASE WHEN l.collprovider = 'c' THEN format(', lc_collate = %L, lc_ctype = %L', l.collcollate, l.collctype)
      ELSE format(', locale = %L', coalesce(j ->> 'colllocale', j ->> 'colliculocale', j ->> 'collcollate')) END,
    ', rules = ' || quote_literal(j ->> 'collicurules'), ', deterministic = ', l.collisdeterministic::text, ')')] AS sql
  FROM pg_collation l, to_jsonb(l) j WHERE l.collnamespace = ANY ($1::oid[])`);

/** One that runs as a third role would run as another once rebuilt. */
export const routines = beforeData(`
  SELECT 'pg_proc:' || p.oid AS key, ARRAY[pg_get_functiondef(p.oid)] AS sql,
    l.lanname NOT IN ('sql', 'plpgsql') AS "opaqueBody"
  FROM pg_depend d JOIN pg_proc p ON p.oid = d.objid JOIN pg_language l ON l.oid = p.prolang
  JOIN pg_namespace n ON n.oid = p.pronamespace
  WHERE d.classid = 'pg_proc'::regclass AND d.refclassid = 'pg_namespace'::regclass AND d.refobjid = ANY ($1::oid[])
    AND p.prokind <> 'a' AND (NOT p.prosecdef OR p.proowner = n.nspowner OR pg_get_userbyid(p.proowner) = current_user)`);

const routine = (option: string, column: string) => `', ${option} = ' || nullif(${column}::oid, 0)::regproc`;

const finalizer = (prefix: string) => `${routine(`${prefix}finalfunc`, `a.agg${prefix}finalfn`)}
  || CASE WHEN a.agg${prefix}finalextra THEN ', ${prefix}finalfunc_extra' ELSE '' END || ', ${prefix}finalfunc_modify = '
  || CASE a.agg${prefix}finalmodify WHEN 'r' THEN 'read_only' WHEN 's' THEN 'shareable' ELSE 'read_write' END`;

const operator = (option: string, column: string) => `(SELECT format(', ${option} = OPERATOR(%s.%s)',
  x.oprnamespace::regnamespace, x.oprname) FROM pg_operator x WHERE x.oid = ${column})`;

export const aggregates = beforeData(`
  SELECT 'pg_proc:' || p.oid AS key, ARRAY[concat(format('CREATE AGGREGATE %s.%I (%s) (stype = %s', p.pronamespace::regnamespace,
      p.proname, coalesce(nullif(pg_get_function_arguments(p.oid), ''), '*'), a.aggtranstype::regtype),
    ${routine('sfunc', 'a.aggtransfn')}, ', sspace = ' || nullif(a.aggtransspace, 0),
    ', initcond = ' || quote_literal(a.agginitval), ${finalizer('')}, ${routine('combinefunc', 'a.aggcombinefn')},
    ${routine('serialfunc', 'a.aggserialfn')}, ${routine('deserialfunc', 'a.aggdeserialfn')},
    ${routine('msfunc', 'a.aggmtransfn')}, ${routine('minvfunc', 'a.aggminvtransfn')},
    ', mstype = ' || nullif(a.aggmtranstype, 0)::regtype, ', msspace = ' || nullif(a.aggmtransspace, 0),
    ', minitcond = ' || quote_literal(a.aggminitval), ${finalizer('m')}, ${operator('sortop', 'a.aggsortop')},
    CASE WHEN a.aggkind = 'h' THEN ', hypothetical' END,
    ', parallel = ' || CASE p.proparallel WHEN 's' THEN 'safe' WHEN 'r' THEN 'restricted' END, ')')] AS sql
  FROM pg_aggregate a JOIN pg_proc p ON p.oid = a.aggfnoid WHERE p.pronamespace = ANY ($1::oid[])`);

/** One without a function is a placeholder, which comes back with the operator that names it. */
export const operators = beforeData(`
  SELECT 'pg_operator:' || o.oid AS key, ARRAY[CASE WHEN o.oprcode::oid <> 0 THEN concat(
    format('CREATE OPERATOR %s.%s (rightarg = %s', o.oprnamespace::regnamespace, o.oprname, o.oprright::regtype),
    ', leftarg = ' || nullif(o.oprleft, 0)::regtype, ${routine('function', 'o.oprcode')},
    ${operator('commutator', 'o.oprcom')}, ${operator('negator', 'o.oprnegate')},
    ${routine('restrict', 'o.oprrest')}, ${routine('join', 'o.oprjoin')},
    CASE WHEN o.oprcanhash THEN ', hashes' END, CASE WHEN o.oprcanmerge THEN ', merges' END, ')') END] AS sql
  FROM pg_operator o WHERE o.oprnamespace = ANY ($1::oid[])`);

export const extensions = beforeData(`
  SELECT 'pg_extension:' || oid AS key, 'extension ' || quote_ident(extname) AS label,
    ARRAY[format('CREATE EXTENSION IF NOT EXISTS %I SCHEMA %s', extname, extnamespace::regnamespace)] AS sql
  FROM pg_extension WHERE extnamespace = ANY ($1::oid[]) OR extname <> 'plpgsql'`);
