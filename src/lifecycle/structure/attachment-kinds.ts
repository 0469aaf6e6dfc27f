import { POLICY_PREFIX } from '../../catalog/tenant-role.js';
import { afterData, optionList, RELATIONS, roleName, tablespace } from './definition.js';

/** For the index `i` on `c`. */
const INDEX_SETTINGS = `ARRAY[
  format('ALTER INDEX %s SET TABLESPACE ', i.indexrelid::regclass) || ${tablespace('x.reltablespace')},
  (SELECT format('ALTER INDEX %s ATTACH PARTITION %s', inhparent::regclass, inhrelid::regclass)
    FROM pg_inherits WHERE inhrelid = i.indexrelid),
  CASE WHEN i.indisclustered THEN format('ALTER TABLE %s CLUSTER ON %I', c.oid::regclass, x.relname) END,
  CASE WHEN i.indisreplident
    THEN format('ALTER TABLE ONLY %s REPLICA IDENTITY USING INDEX %I', c.oid::regclass, x.relname) END]`;

export const keys = afterData(`
  SELECT 'pg_constraint:' || k.oid AS key, ARRAY[
    format('ALTER TABLE ONLY %s ADD CONSTRAINT %I %s', c.oid::regclass, k.conname, pg_get_constraintdef(k.oid)),
    format('ALTER INDEX %s SET (', x.oid::regclass) || ${optionList('x.reloptions')} || ')'] || ${INDEX_SETTINGS} AS sql
  FROM ${RELATIONS} JOIN pg_constraint k ON k.conrelid = c.oid JOIN pg_index i ON i.indexrelid = k.conindid
  JOIN pg_class x ON x.oid = i.indexrelid WHERE k.contype IN ('p', 'u', 'x')`);

/** One that a failed CREATE INDEX CONCURRENTLY left invalid is refused. */
export const indexes = afterData(`
  SELECT 'pg_class:' || x.oid AS key, pg_get_indexdef(x.oid) || ${INDEX_SETTINGS} AS sql
  FROM ${RELATIONS} JOIN pg_index i ON i.indrelid = c.oid JOIN pg_class x ON x.oid = i.indexrelid
  WHERE i.indisvalid OR x.relkind = 'I'`);

/** An inherited one comes with its parent's. */
const constraints = (types: string) =>
  afterData(`
  SELECT 'pg_constraint:' || k.oid AS key, ARRAY[CASE WHEN k.conislocal AND k.conparentid = 0
    THEN format('ALTER TABLE %s ADD CONSTRAINT %I %s', c.oid::regclass, k.conname, pg_get_constraintdef(k.oid)) END] AS sql
  FROM ${RELATIONS} JOIN pg_constraint k ON k.conrelid = c.oid WHERE k.contype IN (${types})`);

export const checks = constraints(`'c', 'n'`);
export const foreignKeys = constraints(`'f'`);

const firing = (state: string, what: string, name: string) => `format('ALTER TABLE ONLY %s ', c.oid::regclass)
  || CASE ${state} WHEN 'D' THEN 'DISABLE' WHEN 'R' THEN 'ENABLE REPLICA' WHEN 'A' THEN 'ENABLE ALWAYS' END
  || ' ${what} ' || quote_ident(${name})`;

/** A partition gets its parent's triggers by itself, but has its own say in whether they fire. */
export const triggers = afterData(`
  SELECT 'pg_trigger:' || g.oid AS key,
    ARRAY[CASE WHEN g.tgparentid = 0 THEN pg_get_triggerdef(g.oid) END, ${firing('g.tgenabled', 'TRIGGER', 'g.tgname')}] AS sql
  FROM ${RELATIONS} JOIN pg_trigger g ON g.tgrelid = c.oid WHERE NOT g.tgisinternal OR g.tgparentid <> 0`);

export const rules = afterData(`
  SELECT 'pg_rewrite:' || r.oid AS key,
    ARRAY[rtrim(pg_get_ruledef(r.oid), ';'), ${firing('r.ev_enabled', 'RULE', 'r.rulename')}] AS sql
  FROM ${RELATIONS} JOIN pg_rewrite r ON r.ev_class = c.oid WHERE r.rulename <> '_RETURN'`);

export const statistics = afterData(`
  SELECT 'pg_statistic_ext:' || oid AS key, ARRAY[pg_get_statisticsobjdef(oid),
    format('ALTER STATISTICS %s.%I SET STATISTICS ', stxnamespace::regnamespace, stxname) || nullif(stxstattarget, -1)] AS sql
  FROM pg_statistic_ext WHERE stxnamespace = ANY ($1::oid[])`);

export const policies = afterData(`
  SELECT 'pg_policy:' || p.oid AS key, ARRAY[concat('CREATE POLICY ', quote_ident(p.polname), ' ON ', c.oid::regclass,
    CASE WHEN NOT p.polpermissive THEN ' AS RESTRICTIVE' END,
    ' FOR ' || CASE p.polcmd WHEN 'r' THEN 'SELECT' WHEN 'a' THEN 'INSERT' WHEN 'w' THEN 'UPDATE' WHEN 'd' THEN 'DELETE' END,
    ' TO ', (SELECT string_agg(${roleName('r')}, ', ') FROM unnest(p.polroles) r),
    ' USING (' || pg_get_expr(p.polqual, c.oid) || ')',
    ' WITH CHECK (' || pg_get_expr(p.polwithcheck, c.oid) || ')')] AS sql
  FROM ${RELATIONS} JOIN pg_policy p ON p.polrelid = c.oid`);

/** Where `harden` turned it on, it goes with the policy that says so. */
export const rowSecurity = afterData(`
  SELECT 'row security:' || c.oid AS key, 'row security on ' || c.oid::regclass AS label, ARRAY[
    CASE WHEN c.relrowsecurity THEN format('ALTER TABLE %s ENABLE ROW LEVEL SECURITY', c.oid::regclass) END,
    CASE WHEN c.relforcerowsecurity THEN format('ALTER TABLE %s FORCE ROW LEVEL SECURITY', c.oid::regclass) END] AS sql,
    ARRAY['pg_class:' || c.oid] || ARRAY(
      SELECT 'pg_policy:' || oid FROM pg_policy WHERE polrelid = c.oid AND polname = '${POLICY_PREFIX}was_off') AS about
  FROM ${RELATIONS} WHERE c.relrowsecurity OR c.relforcerowsecurity`);
