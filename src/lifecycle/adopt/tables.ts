// Which tables are adopted, and how the catalog will look afterwards.
import type { Column, Relation } from '../../catalog/catalog.js';
import { descendantsOf, displayName, parentsOf, ruleFor, type Scope } from '../../isolation/index.js';
import type { Query } from '../../widen/keys.js';
import type { TenantTable } from '../../widen/widen-keys.js';

export const allRelations = ({ catalog }: Scope): Relation[] =>
  [...catalog.schemas.values()].flatMap(({ relations }) => [...relations.values()]);

const inSharedSchemas = ({ catalog, rules }: Scope): Relation[] =>
  rules.sharedSchemas.flatMap((name) => [...(catalog.schemas.get(name)?.relations.values() ?? [])]);

const isLocalTable = ({ kind }: Relation) => kind === 'table' || kind === 'partitioned';

export const tablesWithoutRule = (scope: Scope): Relation[] =>
  inSharedSchemas(scope).filter((it) => (isLocalTable(it) || it.kind === 'foreign') && !ruleFor(it, scope));

/** With their partitions and children, in whatever schema. */
export const withDescendants = (tables: readonly Relation[], { catalog }: Scope): Relation[] => [
  ...new Set(tables.flatMap((table) => [table, ...descendantsOf(table, catalog)])),
];

/** Those whose column is their own. The others' comes and goes with a parent's. */
export const topmost = (tables: readonly Relation[], { catalog }: Scope): Relation[] =>
  tables.filter((table) => !parentsOf(table, catalog).some((parent) => tables.includes(parent)));

export function tenantTables(scope: Scope): Map<number, TenantTable & { readonly relation: Relation }> {
  const tables = withDescendants(inSharedSchemas(scope).filter(isLocalTable), scope).flatMap((relation) => {
    const rule = ruleFor(relation, scope);
    return rule?.kind === 'column' ? [[relation.oid, { ...rule, relation }] as const] : [];
  });
  return new Map(tables);
}

/** The scope as it will be once these tables' columns have changed. */
export function withColumns(
  scope: Scope,
  tables: readonly Relation[],
  change: (table: Relation) => readonly Column[],
): Scope {
  const schemas = new Map(scope.catalog.schemas);
  for (const [name, schema] of schemas) {
    const changed = tables
      .filter((it) => it.schema === name)
      .map((it) => [it.name, { ...it, columns: change(it) }] as const);
    schemas.set(name, { ...schema, relations: new Map([...schema.relations, ...changed]) });
  }
  return { ...scope, catalog: { ...scope.catalog, schemas } };
}

const OBSTACLES = `
  SELECT c.oid::regclass || ': ' || problem AS problem FROM pg_class c, LATERAL (
    SELECT 'The URL''s role does not own it.' WHERE NOT pg_has_role(relowner, 'USAGE')
    UNION ALL SELECT format('Its columns are those of type %s. Run ALTER TABLE ... NOT OF.', reloftype::regtype) WHERE reloftype <> 0
    UNION ALL SELECT format('Column %I of %s holds its rows, so Postgres cannot add a column to it.', attname, attrelid::regclass)
      FROM pg_depend JOIN pg_attribute ON attrelid = objid AND attnum = objsubid JOIN pg_class holder ON holder.oid = objid
      WHERE classid = 'pg_class'::regclass AND refclassid = 'pg_type'::regclass AND holder.relkind IN ('r', 'p', 'm')
        AND refobjid IN (c.reltype, (SELECT typarray FROM pg_type WHERE oid = c.reltype))
    UNION ALL SELECT format('Publication %I lists its columns, and would lack part of its key. Publish all of them.', pubname)
      FROM pg_publication_rel listed JOIN pg_publication p ON p.oid = prpubid
      WHERE prrelid = c.oid AND to_jsonb(listed) ->> 'prattrs' IS NOT NULL
  ) found(problem) WHERE c.oid = ANY ($1::oid[]) ORDER BY 1`;

/** Why any of these tables cannot be given the column. */
export async function tableProblems(query: Query, tables: readonly Relation[], scope: Scope): Promise<string[]> {
  const giveRule = 'Under `tables`, mark it `global` or `hidden`.';
  const problemOf = (table: Relation) => {
    if (table.kind === 'foreign') return `It is a foreign table, whose columns another server decides. ${giveRule}`;
    if (table.extension) return `It belongs to extension ${table.extension}. ${giveRule}`;
    const rule = ruleFor(table, scope);
    if (rule) return `It has a \`${rule.kind}\` rule, and its parent has none. Give both the same, or neither.`;
    const outside = parentsOf(table, scope.catalog).find((parent) => !tables.includes(parent));
    return outside && `It inherits from ${displayName(outside)}, which is not being adopted. Give it a rule.`;
  };
  const found = await query<{ problem: string }>(OBSTACLES, [tables.map(({ oid }) => oid)]);
  return [
    ...tables.flatMap((table) => (problemOf(table) ? `${displayName(table)}: ${problemOf(table)}` : [])),
    ...found.map(({ problem }) => problem),
  ].map((problem) => `table ${problem}`);
}
