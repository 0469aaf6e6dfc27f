import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { script, useCrowdedCatalog } from '../../support/crowded-catalog.js';

const crowded = useCrowdedCatalog();
const PSQL = '/usr/bin/psql';

async function psql(url, command, options = '') {
  const env = { ...process.env, PGOPTIONS: options };
  const { stdout, stderr } = await promisify(execFile)(PSQL, ['-XA', url, '-c', command], { env });
  return stdout + stderr;
}

test
  .skipIf(!existsSync(PSQL))
  .each(
    String.raw`\d,\d plots,\d crops,\d+ crops,\d+ oak_bills,\d wild_plots,\d+ oak_view,\d plots_pkey,\dt,\di,\dv,\dm,\ds,\df,\df+ oak*,\sf oak_sum,\dn,\dn+,\dT,\dT+,\dD,\dx,\du,\dp,\dd`.split(
      ',',
    ),
  )('psql prints for %s what it would if the tenant were alone', async (command) => {
  const expected = await psql(crowded.lonely.url, command, '-c search_path=tenant_oak,public');
  expect(await psql(crowded.proxyUrl(), command)).toBe(expected);
});

test.skipIf(!existsSync(PSQL))("psql gives the sizes of the tenant's own tables only", async () => {
  const listing = await psql(crowded.proxyUrl(), '\\dt+');
  expect(listing).toMatch(/oak_bills.*kB/);
  expect(listing).toContain('plots|table|owner|permanent|heap||Land');
});

test("the query behind psql's \\l+ lists this database alone", async () =>
  expect(
    await crowded.rows(`SELECT d.datname, pg_get_userbyid(d.datdba), t.spcname, shobj_description(d.oid, 'pg_database'),
      CASE WHEN has_database_privilege(d.datname, 'CONNECT') THEN pg_size_pretty(pg_database_size(d.datname)) ELSE 'none' END
      FROM pg_database d JOIN pg_tablespace t ON d.dattablespace = t.oid`),
  ).toEqual([[crowded.database.name, 'owner', 'pg_default', null, null]]));

/** The forms that each tool relies on, without the oids, which differ between two databases. */
const FORMS = {
  'psql 18': `
    SELECT conname, conrelid::pg_catalog.regclass AS ontable, pg_get_constraintdef(oid, true) FROM pg_constraint
      WHERE confrelid IN (SELECT pg_partition_ancestors('plots') UNION ALL VALUES ('plots'::regclass)) ORDER BY conname;
    SELECT e.extname, ae.default_version, d.description FROM pg_extension e
      LEFT JOIN pg_description d ON d.objoid = e.oid AND d.classoid = 'pg_catalog.pg_extension'::pg_catalog.regclass
      LEFT JOIN pg_catalog.pg_available_extensions() ae(name, default_version, comment) ON ae.name = e.extname`,
  Rails: `
    SELECT a.attname, format_type(a.atttypid, a.atttypmod), pg_get_expr(d.adbin, d.adrelid), col_description(a.attrelid, a.attnum)
      FROM pg_attribute a LEFT JOIN pg_attrdef d ON a.attrelid = d.adrelid AND a.attnum = d.adnum
      WHERE a.attrelid = '"plots"'::regclass AND a.attnum > 0;
    SELECT t.typname, t.typinput, t.typtype FROM pg_type t LEFT JOIN pg_range r ON oid = rngtypid
      WHERE t.typtype IN ('r', 'e', 'd') OR t.typinput = 'array_in(cstring,oid,integer)'::regprocedure AND typname ~ 'oak|sec';
    SELECT t2.oid::regclass::text AS to_table, c.conname FROM pg_constraint c JOIN pg_class t2 ON c.confrelid = t2.oid;
    SELECT attr.attname, seq.relname FROM pg_class seq, pg_attribute attr, pg_depend dep WHERE seq.oid = dep.objid
      AND seq.relkind = 'S' AND attr.attrelid = dep.refobjid AND attr.attnum = dep.refobjsubid AND dep.classid = 'pg_class'::regclass`,
  Django: `
    SELECT c.relname, CASE WHEN c.relkind IN ('m', 'v') THEN 'v' ELSE 't' END, obj_description(c.oid, 'pg_class') FROM pg_catalog.pg_class c
      LEFT JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace WHERE n.nspname NOT IN ('pg_catalog', 'pg_toast') AND pg_catalog.pg_table_is_visible(c.oid);
    SELECT indexname, array_agg(attname ORDER BY place) FROM (SELECT c2.relname AS indexname, idx.*, attr.attname
      FROM (SELECT * FROM pg_index i, unnest(i.indkey, i.indoption) WITH ORDINALITY koi(key, option, place)) idx
      LEFT JOIN pg_class c ON idx.indrelid = c.oid LEFT JOIN pg_class c2 ON idx.indexrelid = c2.oid
      LEFT JOIN pg_attribute attr ON attr.attrelid = c.oid AND attr.attnum = idx.key WHERE c.relname = 'plots') s GROUP BY indexname`,
  SQLAlchemy: `
    SELECT pg_catalog.pg_attribute.attname, (SELECT json_build_object('start', pg_catalog.pg_sequence.seqstart) FROM pg_catalog.pg_sequence
      WHERE pg_catalog.pg_sequence.seqrelid = CAST(CAST(pg_catalog.pg_get_serial_sequence(CAST(CAST(pg_catalog.pg_attribute.attrelid AS REGCLASS) AS TEXT),
      pg_catalog.pg_attribute.attname) AS REGCLASS) AS OID)) FROM pg_catalog.pg_class JOIN pg_catalog.pg_attribute
      ON pg_catalog.pg_class.oid = pg_catalog.pg_attribute.attrelid AND pg_catalog.pg_attribute.attnum > 0 WHERE pg_catalog.pg_class.relname = 'crops';
    SELECT typname, t.oid::regtype::text AS regtype FROM pg_type t WHERE t.oid = to_regtype('citext')`,
  'Sequelize and TypeORM': `
    SELECT c.table_name, c.column_name, c.udt_name, ('"' || udt_schema || '"."' || udt_name || '"')::"regtype" AS "regtype",
      pg_catalog.col_description(('"' || table_catalog || '"."' || table_schema || '"."' || table_name || '"')::regclass::oid, ordinal_position),
      (SELECT d.description FROM pg_statio_all_tables st JOIN pg_description d ON d.objoid = st.relid
        WHERE d.objsubid = c.ordinal_position AND st.relname = c.table_name) AS comment
      FROM information_schema.columns c WHERE table_schema !~ '^(pg_|inf)';
    SELECT tc.constraint_type, k.column_name FROM information_schema.table_constraints tc
      JOIN information_schema.key_column_usage k USING (constraint_schema, constraint_name) WHERE tc.table_schema <> 'pg_catalog'`,
  'Prisma, Kysely and Drizzle': `
    SELECT t.typname, e.enumlabel, obj_description(t.oid, 'pg_type') FROM pg_type t JOIN pg_enum e ON t.oid = e.enumtypid;
    SELECT a.attname, pg_get_serial_sequence(quote_ident(ns.nspname) || '.' || quote_ident(c.relname), a.attname) FROM pg_attribute a
      JOIN pg_class c ON a.attrelid = c.oid JOIN pg_namespace ns ON c.relnamespace = ns.oid
      WHERE c.relkind = 'r' AND ns.nspname !~ '^(pg_|inf)' AND a.attnum > 0 AND has_schema_privilege(ns.nspname, 'USAGE');
    SELECT a.attrelid::regclass::text, CASE WHEN a.atttypid = ANY ('{int,int8,int2}'::regtype[])
      THEN CASE a.atttypid WHEN 'int'::regtype THEN 'serial' END ELSE format_type(a.atttypid, a.atttypmod) END
      FROM pg_attribute a WHERE a.attrelid = 'public.plots'::regclass;
    SELECT conrelid::regclass, count(*) FROM pg_constraint WHERE contype = 'f' GROUP BY conrelid::regclass`,
  JDBC: `
    SELECT r.relname, r.attname FROM (SELECT ct.relname, a.attname, a.attnum, information_schema._pg_expandarray(i.indkey) AS keys
      FROM pg_class ct JOIN pg_attribute a ON ct.oid = a.attrelid JOIN pg_index i ON a.attrelid = i.indrelid
      WHERE i.indisprimary AND ct.relname ~ 'bills') r WHERE r.attnum = (r.keys).x;
    SELECT typinput = 'pg_catalog.array_in'::regproc AS is_array, typname FROM pg_type WHERE typname ~ 'state';
    SELECT setting FROM pg_catalog.pg_settings WHERE name = 'max_index_keys';
    SELECT format_type(unnest(proargtypes), NULL) FROM pg_proc WHERE proname ~ '_sum$'`,
  asyncpg: `
    WITH RECURSIVE tree(oid, name, element, depth) AS (SELECT oid, typname, typelem, 0 FROM pg_type WHERE typname ~ '^_.*state'
      UNION ALL SELECT t.oid, t.typname, t.typelem, depth + 1 FROM pg_type t, tree WHERE t.oid = tree.element)
      SELECT DISTINCT name, element::regtype::text AS element_name, depth FROM tree ORDER BY depth DESC`,
  'postgres.js, Npgsql and Postgrex': `
    SELECT b.typname FROM pg_catalog.pg_type a LEFT JOIN pg_catalog.pg_type b ON b.oid = a.typelem WHERE a.typcategory = 'A' GROUP BY b.oid, b.typname;
    SELECT typname, CASE WHEN p.proname = 'array_recv' THEN 'a' ELSE t.typtype END FROM pg_type t LEFT JOIN pg_proc p ON p.oid = t.typreceive;
    SELECT t.typname, t.typsend, t.typoutput, ARRAY(SELECT a.attname FROM pg_attribute a WHERE a.attrelid = t.typrelid AND a.attnum > 0 ORDER BY a.attnum)
      FROM pg_type t LEFT JOIN pg_type d ON t.typbasetype = d.oid`,
};

test.each(Object.entries(FORMS).flatMap(([tool, forms]) => script(forms).map((sql, at) => [tool, at + 1, sql])))(
  'introspection in the manner of %s (%i) sees a database of its own',
  (_tool, _number, sql) => crowded.expectAlone(sql),
);
