import { beforeData, collate, optionList, RELATIONS, tablespace } from './definition.js';

const SEQUENCE_OPTIONS = `format('START %s INCREMENT %s MINVALUE %s MAXVALUE %s CACHE %s%s',
  s.seqstart, s.seqincrement, s.seqmin, s.seqmax, s.seqcache, CASE WHEN s.seqcycle THEN ' CYCLE' END)`;

const UNLOGGED = `CASE c.relpersistence WHEN 'u' THEN 'UNLOGGED ' END`;

const STORAGE = `concat(
  (SELECT ' USING ' || quote_ident(amname) FROM pg_am WHERE oid = c.relam AND amname <> 'heap'),
  ' WITH (' || ${optionList(`c.reloptions || ARRAY(
    SELECT 'toast.' || unnest(toast.reloptions) FROM pg_class toast WHERE toast.oid = c.reltoastrelid)`)} || ')',
  ' TABLESPACE ' || ${tablespace('c.reltablespace')})`;

/** Postgres documents only these two. Any other is a server's own bookkeeping. */
const USERS_COLUMN_OPTIONS = `ARRAY(
  SELECT o FROM unnest(a.attoptions) o WHERE split_part(o, '=', 1) IN ('n_distinct', 'n_distinct_inherited'))`;

const COLUMN_SETTINGS = `ARRAY(
  SELECT format('ALTER TABLE ONLY %s ALTER %I SET %s', c.oid::regclass, a.attname, setting)
  FROM pg_attribute a JOIN pg_type y ON y.oid = a.atttypid, unnest(ARRAY[
    'STORAGE ' || CASE nullif(a.attstorage, y.typstorage)
      WHEN 'p' THEN 'PLAIN' WHEN 'e' THEN 'EXTERNAL' WHEN 'm' THEN 'MAIN' WHEN 'x' THEN 'EXTENDED' END,
    'COMPRESSION ' || CASE a.attcompression WHEN 'p' THEN 'pglz' WHEN 'l' THEN 'lz4' END,
    'STATISTICS ' || nullif(a.attstattarget, -1),
    '(' || ${optionList(USERS_COLUMN_OPTIONS)} || ')']) setting
  WHERE a.attrelid = c.oid AND a.attnum > 0 AND setting IS NOT NULL ORDER BY a.attnum, setting)`;

// From Postgres 18 on, NOT NULL is a constraint `n`. Its usual name is left out, so that versions compare equal.
const COLUMN = `concat(quote_ident(a.attname), ' ', format_type(a.atttypid, a.atttypmod),
  ${collate('a.attcollation', 'y.typcollation')},
  (SELECT format(' GENERATED ALWAYS AS (%s) %s', pg_get_expr(adbin, adrelid),
      CASE a.attgenerated WHEN 's' THEN 'STORED' ELSE 'VIRTUAL' END)
    FROM pg_attrdef WHERE adrelid = c.oid AND adnum = a.attnum AND a.attgenerated <> ''),
  (SELECT format(' GENERATED %s AS IDENTITY (SEQUENCE NAME %s %s)',
      CASE a.attidentity WHEN 'a' THEN 'ALWAYS' ELSE 'BY DEFAULT' END, s.seqrelid::regclass, ${SEQUENCE_OPTIONS})
    FROM pg_depend d JOIN pg_sequence s ON s.seqrelid = d.objid
    WHERE a.attidentity <> '' AND d.refclassid = 'pg_class'::regclass AND d.refobjid = c.oid
      AND d.refobjsubid = a.attnum AND d.classid = 'pg_class'::regclass AND d.deptype = 'i'),
  CASE WHEN a.attnotnull AND (n.oid IS NULL OR c.relispartition OR n.conislocal AND n.convalidated) THEN concat(
    ' CONSTRAINT ' || quote_ident(nullif(n.conname::text, c.relname || '_' || a.attname || '_not_null')),
    ' NOT NULL', CASE WHEN n.connoinherit THEN ' NO INHERIT' END) END)`;

const COLUMNS = `pg_attribute a JOIN pg_type y ON y.oid = a.atttypid
  LEFT JOIN pg_constraint n ON n.conrelid = a.attrelid AND n.contype = 'n' AND n.conkey = ARRAY[a.attnum]
  WHERE a.attrelid = c.oid AND a.attnum > 0`;

/** A partition is made alone and then attached, which keeps the order of its columns. One column to a line. */
export const tables = beforeData(`
  SELECT 'pg_class:' || c.oid AS key,
    ARRAY[
      concat('CREATE ', ${UNLOGGED}, 'TABLE ', c.oid::regclass, E' (\\n',
        (SELECT string_agg(${COLUMN}, E',\\n' ORDER BY a.attnum) FROM ${COLUMNS} AND (a.attislocal OR c.relispartition)),
        E'\\n)', CASE WHEN NOT c.relispartition THEN ' INHERITS (' || parents || ')' END,
        ' PARTITION BY ' || pg_get_partkeydef(c.oid), ${STORAGE}),
      'ALTER TABLE ONLY ' || parents || ' ATTACH PARTITION ' || c.oid::regclass || ' ' || pg_get_expr(c.relpartbound, c.oid),
      format('ALTER TABLE ONLY %s REPLICA IDENTITY ', c.oid::regclass)
        || CASE c.relreplident WHEN 'f' THEN 'FULL' WHEN 'n' THEN 'NOTHING' END
    ] || ARRAY(
      SELECT CASE WHEN n.oid IS NULL THEN format('ALTER TABLE %s ALTER %I SET NOT NULL', c.oid::regclass, a.attname)
        ELSE format('ALTER TABLE %s ADD CONSTRAINT %I %s', c.oid::regclass, n.conname, pg_get_constraintdef(n.oid)) END
      FROM ${COLUMNS} AND a.attnotnull AND NOT a.attislocal AND NOT c.relispartition
        AND coalesce(n.conislocal AND n.convalidated, true) ORDER BY a.attnum
    ) || ${COLUMN_SETTINGS} AS sql,
    ARRAY(
      SELECT 'pg_constraint:' || oid FROM pg_constraint
      WHERE conrelid = c.oid AND contype = 'n' AND (convalidated OR NOT conislocal)
      UNION ALL
      SELECT 'pg_attrdef:' || f.oid FROM pg_attrdef f JOIN pg_attribute a ON a.attrelid = f.adrelid AND a.attnum = f.adnum
      WHERE f.adrelid = c.oid AND a.attgenerated <> '') AS parts
  FROM ${RELATIONS}, LATERAL (
    SELECT string_agg(p.oid::regclass::text, ', ' ORDER BY inhseqno) AS parents,
      bool_or(p.relnamespace <> ALL ($1::oid[])) AS outside
    FROM pg_inherits JOIN pg_class p ON p.oid = inhparent WHERE inhrelid = c.oid) inheritance
  WHERE c.relkind IN ('r', 'p') AND c.reloftype = 0 AND NOT (c.relispartition AND outside)`);

export const sequences = beforeData(`
  SELECT 'pg_class:' || c.oid AS key, ARRAY[concat('CREATE ', ${UNLOGGED}, 'SEQUENCE ', c.oid::regclass,
    ' AS ', s.seqtypid::regtype, ' ', ${SEQUENCE_OPTIONS},
    (SELECT format(' OWNED BY %s.%I', a.attrelid::regclass, a.attname)
      FROM pg_depend d JOIN pg_attribute a ON a.attrelid = d.refobjid AND a.attnum = d.refobjsubid
      WHERE d.classid = 'pg_class'::regclass AND d.objid = c.oid AND d.refclassid = d.classid AND d.deptype = 'a'))] AS sql
  FROM ${RELATIONS} JOIN pg_sequence s ON s.seqrelid = c.oid`);

const QUERY = `rtrim(pg_get_viewdef(c.oid), ';')`;

export const views = beforeData(`
  SELECT 'pg_class:' || c.oid AS key,
    ARRAY[CASE c.relkind WHEN 'v' THEN format('CREATE VIEW %s%s AS%s', c.oid::regclass, ${STORAGE}, ${QUERY})
      ELSE format('CREATE MATERIALIZED VIEW %s%s AS%s WITH NO DATA', c.oid::regclass, ${STORAGE}, ${QUERY}) END
    ] || CASE c.relkind WHEN 'm' THEN ${COLUMN_SETTINGS} END AS sql,
    CASE WHEN c.relkind = 'm' AND c.relispopulated THEN 'REFRESH MATERIALIZED VIEW ' || c.oid::regclass END AS refresh
  FROM ${RELATIONS} WHERE c.relkind IN ('v', 'm')`);

/** Apart from its table, since a default can call a function that reads the table. */
export const defaults = beforeData(`
  SELECT 'pg_attrdef:' || f.oid AS key, ARRAY[format('ALTER TABLE ONLY %s ALTER %I SET DEFAULT %s',
    c.oid::regclass, a.attname, pg_get_expr(f.adbin, f.adrelid))] AS sql
  FROM ${RELATIONS} JOIN pg_attrdef f ON f.adrelid = c.oid
  JOIN pg_attribute a ON a.attrelid = c.oid AND a.attnum = f.adnum WHERE a.attgenerated = ''`);
