import type { ClientBase } from 'pg';
import type { Relation } from './catalog.js';

/** For a row of pg_trigger: it carries out a foreign key's CASCADE, SET NULL or SET DEFAULT on `tgconstrrelid`. */
const IS_KEY_ACTION = `tgisinternal AND tgfoid::regproc::text ~ '^"RI_FKey_(cascade|setnull|setdefault)_'`;

/** SQL for the tables that a write to one of these passes on to, each beside its `origin`. */
const reachedFrom = (oids: string) => `(
  SELECT tgrelid AS origin, tgconstrrelid AS reached FROM pg_trigger WHERE tgrelid = ANY (${oids}) AND ${IS_KEY_ACTION}
  UNION ALL SELECT inhparent, inhrelid FROM pg_inherits WHERE inhparent = ANY (${oids}))`;

/** SQL for those of the tables whose writes pass on to one outside the schema. */
export const reachingOutside = (oids: string, schema: string): string => `(
  SELECT DISTINCT origin FROM ${reachedFrom(oids)} step
  WHERE (SELECT relnamespace FROM pg_class WHERE oid = reached) <> ${schema})`;

const IS_WRITTEN_IN_SQL = `(SELECT lanname NOT IN ('c', 'internal') FROM pg_language WHERE oid = prolang)`;

/** For the table `c`: it, or a default, constraint or index of it, uses a function with a body, or a domain. */
const USES_CODE = `EXISTS (
  SELECT FROM (
    SELECT c.tableoid AS classid, c.oid AS objid
    UNION SELECT classid, objid FROM pg_depend
    WHERE refclassid = c.tableoid AND refobjid = c.oid AND deptype IN ('a', 'i')
    UNION SELECT c.tableoid, indexrelid FROM pg_index WHERE indrelid = c.oid) part
  CROSS JOIN LATERAL (
    SELECT refclassid, refobjid FROM pg_depend WHERE classid = part.classid AND objid = part.objid OFFSET 0) d
  WHERE CASE d.refclassid
    WHEN 'pg_proc'::regclass THEN part.classid <> 'pg_policy'::regclass
      AND (SELECT ${IS_WRITTEN_IN_SQL} FROM pg_proc WHERE oid = d.refobjid)
    WHEN 'pg_operator'::regclass THEN (
      SELECT ${IS_WRITTEN_IN_SQL} FROM pg_proc WHERE oid = (SELECT oprcode::oid FROM pg_operator WHERE oid = d.refobjid))
    WHEN 'pg_type'::regclass THEN (
      SELECT typtype = 'd' AND (typdefaultbin IS NOT NULL OR part.classid <> c.tableoid OR EXISTS (
        SELECT FROM pg_constraint k JOIN pg_depend u ON u.classid = k.tableoid AND u.objid = k.oid
        WHERE k.contypid = d.refobjid AND u.refclassid <> 'pg_type'::regclass))
      FROM pg_type WHERE oid = d.refobjid) END)`;

/** SQL for the `WriteEffects` of the relation `c`. */
const WRITE_EFFECTS = `json_build_object(
  'runsCode', EXISTS (SELECT FROM pg_trigger WHERE tgrelid = c.oid AND NOT tgisinternal)
    OR EXISTS (SELECT FROM pg_rewrite WHERE ev_class = c.oid AND ev_type <> '1')
    OR EXISTS ${reachingOutside('ARRAY[c.oid]', 'c.relnamespace')}
    OR c.relkind = 'f' OR (c.relkind <> 'v' AND ${USES_CODE})
    OR (c.relkind = 'v' AND EXISTS (SELECT FROM pg_attrdef WHERE adrelid = c.oid)),
  'reaches', ARRAY(
    SELECT DISTINCT name FROM ${reachedFrom('ARRAY[c.oid]')} step, LATERAL (
      SELECT relname::text AS name FROM pg_class WHERE oid = reached AND relnamespace = c.relnamespace OFFSET 0) r
    ORDER BY 1))`;

/** SQL for the name of the table that owns the sequence `c`. They are always in one schema. */
const OWNING_TABLE = `CASE WHEN c.relkind = 'S' THEN (
  SELECT (SELECT relname::text FROM pg_class WHERE oid = refobjid) FROM pg_depend
  WHERE classid = c.tableoid AND objid = c.oid AND refclassid = c.tableoid AND deptype IN ('a', 'i') LIMIT 1) END`;

const QUERY = `
  SELECT c.oid, json_strip_nulls(json_build_object('onWrite', ${WRITE_EFFECTS}, 'ownedBy', ${OWNING_TABLE})) AS found
  FROM pg_class c WHERE c.oid = ANY ($1::oid[])`;

export async function withWriteEffects(client: ClientBase, relations: readonly Relation[]): Promise<Relation[]> {
  if (relations.length === 0) return [];
  const { rows } = await client.query<{ oid: number; found: object }>(QUERY, [`{${relations.map(({ oid }) => oid)}}`]);
  const byOid = new Map(rows.map(({ oid, found }) => [oid, found]));
  return relations.map((relation) => ({ ...relation, ...byOid.get(relation.oid) }));
}
