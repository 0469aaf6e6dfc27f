import { afterData, RELATIONS, roleName } from './definition.js';
import { MEMBERS } from './members.js';

const OWN_MEMBERS = `${MEMBERS}, own AS (SELECT * FROM members m WHERE NOT EXISTS (
  SELECT FROM pg_depend d WHERE d.classid = m.classid AND d.objid = m.objid AND d.deptype = 'e'))`;

export const comments = afterData(`${OWN_MEMBERS}
  SELECT concat_ws(':', 'comment', m.classid, m.objid, d.objsubid) AS key,
    CASE WHEN o.type = 'schema' AND cardinality($1::oid[]) = 1 THEN 'comment on the schema'
      ELSE format('comment on %s %s', o.type, o.identity) END AS label,
    quote_literal(d.description) AS verbatim, ARRAY[m.classid::regclass || ':' || m.objid] AS about,
    ARRAY['COMMENT ON ' || CASE
      WHEN d.objsubid > 0 THEN 'COLUMN ' || o.identity
      WHEN o.type = 'table constraint' THEN 'CONSTRAINT ' || o.identity
      WHEN o.type = 'domain constraint' THEN
        (SELECT format('CONSTRAINT %I ON DOMAIN %s', conname, contypid::regtype) FROM pg_constraint WHERE oid = m.objid)
      WHEN o.type = 'statistics object' THEN 'STATISTICS ' || o.identity
      ELSE upper(o.type COLLATE "C") || ' ' || o.identity END || ' IS '] AS sql
  FROM own m JOIN pg_description d ON d.classoid = m.classid AND d.objoid = m.objid,
    pg_identify_object(m.classid, m.objid, d.objsubid) o
  WHERE m.classid <> 'pg_extension'::regclass AND (o.type, o.identity) <> ('schema', 'public')`);

const grant = (columns: string, target: string) => `format('GRANT %s%s ON %s TO %s%s', e.privilege_type, ${columns},
  ${target}, ${roleName('e.grantee')}, CASE WHEN e.is_grantable THEN ' WITH GRANT OPTION' END)`;

/** What roles other than the owner may do. Whoever rebuilds an object owns it. */
export const grants = afterData(`${OWN_MEMBERS}, lists (about, target, columns, acl, owner, public_by_default) AS (
    SELECT 'pg_class:' || c.oid, CASE c.relkind WHEN 'S' THEN 'SEQUENCE ' ELSE 'TABLE ' END || c.oid::regclass, '', c.relacl, c.relowner, false
    FROM own JOIN pg_class c ON classid = 'pg_class'::regclass AND c.oid = objid
    UNION ALL SELECT 'pg_class:' || c.oid, 'TABLE ' || c.oid::regclass, format(' (%I)', a.attname), a.attacl, c.relowner, false
    FROM ${RELATIONS} JOIN pg_attribute a ON a.attrelid = c.oid WHERE NOT a.attisdropped
    UNION ALL SELECT 'pg_proc:' || p.oid, 'ROUTINE ' || p.oid::regprocedure, '', p.proacl, p.proowner, true
    FROM own JOIN pg_proc p ON classid = 'pg_proc'::regclass AND p.oid = objid
    UNION ALL SELECT 'pg_type:' || t.oid, 'TYPE ' || t.oid::regtype, '', t.typacl, t.typowner, true
    FROM own JOIN pg_type t ON classid = 'pg_type'::regclass AND t.oid = objid
    UNION ALL SELECT 'pg_namespace:' || oid, 'SCHEMA ' || quote_ident(nspname), '', nspacl, nspowner, false
    FROM pg_namespace WHERE oid = ANY ($1::oid[]) AND nspname <> 'public')
  SELECT 'grants:' || target || columns AS key, ARRAY[about] AS about,
    'grants on ' || CASE WHEN target LIKE 'SCHEMA %' AND cardinality($1::oid[]) = 1 THEN 'the schema' ELSE target END
      || columns AS label,
    CASE WHEN public_by_default THEN format('REVOKE ALL ON %s FROM PUBLIC', target) END || ARRAY(
      SELECT ${grant('columns', 'target')} FROM aclexplode(acl) e WHERE e.grantee <> owner ORDER BY 1) AS sql
  FROM lists WHERE cardinality(acl) > 0`);

export const defaultGrants = afterData(`
  SELECT 'pg_default_acl:' || f.oid AS key, 'default privileges on ' || objects AS label, ARRAY(
    SELECT format('ALTER DEFAULT PRIVILEGES IN SCHEMA %s ', f.defaclnamespace::regnamespace) || ${grant("''", 'objects')}
    FROM aclexplode(f.defaclacl) e ORDER BY 1) AS sql
  FROM pg_default_acl f, LATERAL (SELECT CASE f.defaclobjtype
    WHEN 'r' THEN 'TABLES' WHEN 'S' THEN 'SEQUENCES' WHEN 'f' THEN 'FUNCTIONS' ELSE 'TYPES' END AS objects) kind
  WHERE f.defaclnamespace = ANY ($1::oid[]) AND pg_get_userbyid(f.defaclrole) = current_user`);
