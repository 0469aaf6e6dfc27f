import type pg from 'pg';

// An object whose name is not unique, such as a function, has it only in its address.
const NAMES = `
  SELECT DISTINCT coalesce((parse_ident(o.name))[1], a.object_names[cardinality(a.object_names)]) AS name
  FROM pg_catalog.pg_depend d, pg_catalog.pg_identify_object(d.classid, d.objid, 0) o,
    pg_catalog.pg_identify_object_as_address(d.classid, d.objid, 0) a
  WHERE d.deptype = 'e' AND o.schema = quote_ident($1)`;

/** What extensions have in a shared schema. A copy of the schema goes on using those. */
export async function extensionNames(client: pg.ClientBase, schema: string): Promise<Set<string>> {
  return new Set((await client.query<{ name: string }>(NAMES, [schema])).rows.map(({ name }) => name));
}
