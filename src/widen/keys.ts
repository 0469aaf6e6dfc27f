// The keys of a set of tables, as Postgres prints them.

import { columnNames } from '../catalog/column-names.js';

/** Its search path must be `pg_catalog` alone, so that every other name comes back qualified. */
export type Query = <Row>(text: string, values?: unknown[]) => Promise<Row[]>;

interface Named {
  readonly oid: number;
  readonly table: number;
  readonly name: string;
  /** Such as `foreign key tags_ticket_id_fkey on public.tags`. */
  readonly label: string;
  /** The table's name as SQL. */
  readonly target: string;
  /** An expression is ''. */
  readonly columns: readonly string[];
  readonly definition: string;
  /** What must follow its making, such as its comment. */
  readonly settings: readonly string[];
}

export interface Index extends Named {
  readonly kind: 'primary key' | 'unique key' | 'exclusion constraint' | 'unique index' | 'index';
  /** Its constraint's oid, if it has one. */
  readonly constraint: number | null;
  /** The table's schema and name. */
  readonly relation: readonly [string, string];
  /** All of the table's, in order. */
  readonly tableColumns: readonly string[];
  readonly method: string;
  readonly valid: boolean;
  readonly partial: boolean;
  /** A foreign key can point at it. */
  readonly referable: boolean;
  /** For a partition's index, the topmost that it is part of. Otherwise its own oid. */
  readonly root: number;
  readonly attach: string | null;
  /** The statistics targets that have been set for its expressions, by their place from 1. */
  readonly targets: readonly (readonly [place: number, target: number])[];
}

export interface ForeignKey extends Named {
  readonly kind: 'foreign key';
  readonly parent: number;
  readonly parentTarget: string;
  readonly parentColumns: readonly string[];
  readonly index: number;
  readonly setsOnUpdate: boolean;
  readonly setsOnDelete: boolean;
  readonly fullAndNullable: boolean;
  /** Its tables whose policies bind their owner, and so would hide rows from its first check. */
  readonly forced: readonly string[];
}

export type Key = Index | ForeignKey;

export const optionsOf = (relation: string) =>
  `(SELECT string_agg(format('%I=%L', option_name, option_value), ', ') FROM pg_options_to_table(${relation}.reloptions))`;

const CONSTRAINT_COMMENT = `'COMMENT ON CONSTRAINT ' || quote_ident(k.conname) || ' ON ' || k.conrelid::regclass
  || ' IS ' || quote_literal(obj_description(k.oid, 'pg_constraint'))`;

/** Postgres prints a primary or unique key without its index's options. They go before its timing. */
const WITH_OPTIONS = `(
  SELECT concat(left(printed, length(printed) - length(timing)), ' WITH (' || ${optionsOf('x')} || ')', timing)
  FROM pg_get_constraintdef(k.oid) printed,
    concat(CASE WHEN condeferrable THEN ' DEFERRABLE' END, CASE WHEN condeferred THEN ' INITIALLY DEFERRED' END) timing)`;

const INDEXES = `
  SELECT x.oid, indrelid AS table, x.relname::text AS name, kind, indrelid::regclass::text AS target,
    format('%s %I on %s', kind, x.relname, indrelid::regclass) AS label, k.oid AS constraint,
    (pg_identify_object_as_address('pg_class'::regclass, indrelid, 0)).object_names AS relation,
    amname::text AS method, indisvalid OR x.relkind = 'I' AS valid,
    indisunique AND indimmediate AND indisvalid AND indpred IS NULL AS referable, indpred IS NOT NULL AS partial,
    ${columnNames('indrelid', 'indkey[0:indnkeyatts - 1]')} AS columns,
    ARRAY(SELECT attname::text FROM pg_attribute WHERE attrelid = indrelid AND attnum > 0 AND NOT attisdropped
      ORDER BY attnum) AS "tableColumns",
    CASE WHEN contype IN ('p', 'u') THEN ${WITH_OPTIONS}
      ELSE coalesce(pg_get_constraintdef(k.oid), pg_get_indexdef(x.oid)) END AS definition,
    to_json(ARRAY(SELECT ARRAY[attnum, attstattarget] FROM pg_attribute WHERE attrelid = x.oid AND attstattarget >= 0)) AS targets,
    coalesce(pg_partition_root(x.oid)::oid, x.oid) AS root,
    (SELECT format('ALTER INDEX %s ATTACH PARTITION %s', inhparent::regclass, x.oid::regclass)
      FROM pg_inherits WHERE inhrelid = x.oid) AS attach,
    array_remove(ARRAY[
      (SELECT format('ALTER INDEX %s SET TABLESPACE %I', x.oid::regclass, spcname) FROM pg_tablespace WHERE oid = x.reltablespace),
      CASE WHEN indisclustered THEN format('ALTER TABLE %s CLUSTER ON %I', indrelid::regclass, x.relname) END,
      CASE WHEN indisreplident THEN format('ALTER TABLE ONLY %s REPLICA IDENTITY USING INDEX %I', indrelid::regclass, x.relname) END,
      'COMMENT ON INDEX ' || x.oid::regclass || ' IS ' || quote_literal(obj_description(x.oid, 'pg_class')),
      ${CONSTRAINT_COMMENT}], NULL) AS settings
  FROM pg_index JOIN pg_class x ON x.oid = indexrelid JOIN pg_am ON pg_am.oid = x.relam
  LEFT JOIN pg_constraint k ON conrelid = indrelid AND conindid = x.oid AND contype IN ('p', 'u', 'x'),
  LATERAL (SELECT CASE WHEN contype = 'p' THEN 'primary key' WHEN contype = 'u' THEN 'unique key'
    WHEN contype = 'x' THEN 'exclusion constraint' WHEN indisunique THEN 'unique index' ELSE 'index' END AS kind) sort
  WHERE indrelid = ANY ($1::oid[]) ORDER BY target, name`;

/** A key that a partition had before it was attached has a name of its own. Made anew, it has its parent's if that is free. */
const PARTITIONS_NAMES = `ARRAY(
  WITH RECURSIVE copies AS (SELECT k.oid UNION SELECT c.oid FROM pg_constraint c JOIN copies ON c.conparentid = copies.oid)
  SELECT format('ALTER TABLE %s RENAME CONSTRAINT %I TO %I', c.conrelid::regclass, k.conname, c.conname)
  FROM copies JOIN pg_constraint c USING (oid) WHERE c.confrelid = k.confrelid
    AND NOT EXISTS (SELECT FROM pg_constraint WHERE conrelid = c.conrelid AND conname = k.conname))`;

/** A partition's copy comes and goes with its parent's. */
const FOREIGN_KEYS = `
  SELECT k.oid, conrelid AS table, conname::text AS name, 'foreign key' AS kind, conrelid::regclass::text AS target,
    format('foreign key %I on %s', conname, conrelid::regclass) AS label, pg_get_constraintdef(k.oid) AS definition,
    ${columnNames('conrelid', 'conkey')} AS columns, ${columnNames('confrelid', 'confkey')} AS "parentColumns",
    confrelid AS parent, confrelid::regclass::text AS "parentTarget", conindid AS index,
    confupdtype IN ('n', 'd') AS "setsOnUpdate", confdeltype IN ('n', 'd') AS "setsOnDelete",
    confmatchtype = 'f' AND EXISTS (
      SELECT FROM pg_attribute WHERE attrelid = conrelid AND attnum = ANY (conkey) AND NOT attnotnull) AS "fullAndNullable",
    ARRAY(SELECT oid::regclass::text FROM pg_class WHERE oid IN (conrelid, confrelid) AND relforcerowsecurity) AS forced,
    array_remove(ARRAY[${CONSTRAINT_COMMENT}], NULL) || ${PARTITIONS_NAMES} AS settings
  FROM pg_constraint k WHERE contype = 'f' AND conparentid = 0 AND confrelid = ANY ($1::oid[]) ORDER BY target, name`;

export interface Keys {
  readonly indexes: readonly Index[];
  /** Those that point at the tables, from anywhere. */
  readonly foreignKeys: readonly ForeignKey[];
}

export const readKeys = async (query: Query, tables: readonly number[]): Promise<Keys> => ({
  indexes: await query<Index>(INDEXES, [tables]),
  foreignKeys: await query<ForeignKey>(FOREIGN_KEYS, [tables]),
});
