import type { QualifiedName, Relation } from '../../catalog/catalog.js';
import { POLICY_PREFIX } from '../../catalog/tenant-role.js';
import { quoteLiteral } from '../../sql/quote.js';
import { allOf, type Sql, sql } from '../../sql/splicer.js';
import type { Draft } from '../draft.js';
import { type Guard, guardFor } from '../guards/guard.js';
import { isExpanded, parentsOf, ruleFor } from '../guards/table-rules.js';
import { tenantHole } from '../guards/tenant-column.js';
import { isSystemSchema, visibleSchema } from '../names/schemas.js';
import { EQUALS } from '../qualified-operators.js';
import { ThrownRefusal } from '../refused.js';
import { grantFor } from '../roles/grants.js';
import { hiddenColumns } from '../roles/hidden-columns.js';
import {
  allSchemas,
  hasTenantId,
  ownRoleOf,
  ownsDatabase,
  type Scope,
  schemaCalledPublic,
  tenantSchema,
} from '../scope.js';
import type { Mask } from './masks.js';
import { readCatalog } from './policies.js';
import { isUnseenConstraint } from './unseen-parts.js';
import { catalogOid, GUARD_ALIAS, isOwnRelation, isOwnSchema, isVisibleIn } from './visibility.js';

// pg_dump empties its search_path, and then dumps whatever the catalogs list. So under that path they leave out what
// the tenant may not read, and what could not be restored without it. No guard depends on this.

const OPEN: Guard = { kind: 'open', writable: false };

function guardIfReadable(relation: Relation, scope: Scope): Guard | undefined {
  if (relation.kind === 'sequence') return ruleFor(relation, scope)?.kind === 'hidden' ? undefined : OPEN;
  const allows = grantFor(relation, scope)?.allow.includes('select');
  if (isExpanded(relation, scope)) return allows === false ? undefined : OPEN;
  if (!allows || relation.kind === 'foreign') return undefined;
  try {
    return guardFor(relation, { writes: false, withDescendants: false, position: undefined }, scope);
  } catch (error) {
    if (!(error instanceof ThrownRefusal)) throw error;
    return belongsInDump(relation, scope) ? OPEN : undefined;
  }
}

/** Such a table is closed only by a mistake, like a missing `harden`. It stays listed, so that the dump stops at it. */
function belongsInDump(relation: Relation, scope: Scope): boolean {
  const rule = ruleFor(relation, scope)?.kind;
  const holdsTenantsRows = relation.kind === 'table' && (rule === 'column' || rule === 'through');
  return holdsTenantsRows && (hasTenantId(scope) || scope.tenancy.kind === 'shared');
}

/** Under `as_public`, the tenant's own object takes the name. */
function isShadowed({ schema, name }: QualifiedName, scope: Scope): boolean {
  const own = schemaCalledPublic(scope) && schema === 'public' ? tenantSchema(scope) : undefined;
  return !!own && (own.relations.has(name) || own.types.has(name));
}

const guardsByScope = new WeakMap<Scope, ReadonlyMap<Relation, Guard | undefined>>();

/** Every relation in sight, with its guard if a dump holds it. */
export function dumpGuards(scope: Scope): ReadonlyMap<Relation, Guard | undefined> {
  let guards = guardsByScope.get(scope);
  if (!guards) {
    const relations = allSchemas(scope)
      .filter(({ name }) => !isSystemSchema(name) && visibleSchema(name, scope))
      .flatMap((schema) => [...schema.relations.values()]);
    guards = new Map(
      relations.map((each) => [each, isShadowed(each, scope) ? undefined : guardIfReadable(each, scope)]),
    );
    guardsByScope.set(scope, guards);
  }
  return guards;
}

const oids = (objects: readonly { oid: number }[]) => `'{${objects.map(({ oid }) => oid)}}'::pg_catalog.oid[]`;

const isAmong = (value: string, texts: readonly string[]) =>
  `${value} ${EQUALS} ANY (ARRAY[${texts.map(quoteLiteral)}]::pg_catalog.text[])`;

/** For a column or a constraint, of which `namesIn` gives some for each table. */
const isPart = (table: string, name: string, namesIn: (table: Relation) => readonly string[], scope: Scope) =>
  isAmong(
    `pg_catalog.concat(${table}, '.', ${name})`,
    [...dumpGuards(scope).keys()].flatMap((each) => namesIn(each).map((part) => `${each.oid}.${part}`)),
  );

const isHiddenColumn = (row: string, scope: Scope) =>
  isPart(`${row}.attrelid`, `${row}.attname`, (table) => hiddenColumns(table, scope), scope);

/** The foreign keys whose other end may be missing from the rows that the tenant reads. */
function looseKeys(table: Relation, scope: Scope): string[] {
  const guards = dumpGuards(scope);
  return table.foreignKeys
    .filter(({ target: { schema, name }, targetColumns }) => {
      const target = visibleSchema(schema, scope)?.relations.get(name);
      if (!target) return false;
      const { where, hide = [] } = grantFor(target, scope) ?? {};
      const isNarrower = guards.get(target)?.kind === 'filtered' && ruleFor(table, scope)?.kind === 'global';
      return isNarrower || where !== undefined || targetColumns.some((column) => hide.includes(column));
    })
    .map(({ name }) => name);
}

/** The tables that a login reads although their parent is closed to it. They are dumped as tables of their own. */
function isOrphan(oid: string, scope: Scope): string {
  const guards = dumpGuards(scope);
  const isClosed = (parent: QualifiedName) => {
    const relation = visibleSchema(parent.schema, scope)?.relations.get(parent.name);
    return !!relation && !guards.get(relation) && !isShadowed(relation, scope);
  };
  const orphans = [...guards].flatMap(([table, guard]) => (guard && table.parents.some(isClosed) ? [table] : []));
  return `${oid} ${EQUALS} ANY (${oids(orphans)})`;
}

/** Spaces stand around each value of a partition's bound. */
const spaced = (text: Sql) => sql`pg_catalog.translate(pg_catalog.lower(${text}), '(),''', '    ')`;

/** Conditions on `pg_class` that find the partitions which list only other tenants' ids. */
function othersPartitions(row: string, draft: Draft): Sql[] {
  const guards = dumpGuards(draft.scope);
  return [...guards].flatMap(([parent, guard]) => {
    if (parent.kind !== 'partitioned' || guard?.kind !== 'filtered' || guard.steps.length > 0) return [];
    // A numeric can be spelt in several ways.
    if (guard.tenant.column.baseType.name === 'numeric') return [];
    const partitions = [...guards.keys()].filter((each) => parentsOf(each, draft.scope.catalog).includes(parent));
    const key = `pg_catalog.format('LIST (%I)', ${quoteLiteral(guard.tenant.column.name)})`;
    const written = sql`pg_catalog.replace(${tenantHole(guard.tenant, draft)}::pg_catalog.text, '''', '''''')`;
    const id = spaced(sql`pg_catalog.concat(' ', ${written}, ' ')`);
    const found = `${GUARD_ALIAS}in`;
    const lacks = (value: Sql) => sql`pg_catalog.strpos(${spaced(`${found}.bound`)}, ${value}) ${EQUALS} 0`;
    const bound = `pg_catalog.pg_get_expr(${row}.relpartbound, ${row}.oid)`;
    const isOthers = allOf([
      `${found}.key ${EQUALS} ${key}`,
      `${found}.bound OPERATOR(pg_catalog.<>) 'DEFAULT'`,
      lacks(id),
      guard.shared ? lacks("' null '") : undefined,
    ]);
    return [
      sql`${row}.oid ${EQUALS} ANY (${oids(partitions)}) AND EXISTS (SELECT FROM
        (SELECT pg_catalog.pg_get_partkeydef(${String(parent.oid)}), ${bound} OFFSET 0) ${found}(key, bound) WHERE ${isOthers ?? ''})`,
    ];
  });
}

/** Queries for the catalog and the oid of each object that is left out in its own right. */
function leftOut(draft: Draft): Sql[] {
  const { scope } = draft;
  const listed = (catalog: string, objects: readonly { oid: number }[]) =>
    `SELECT ${catalogOid(catalog)}::pg_catalog.oid, pg_catalog.unnest(${oids(objects)})`;
  const found = (catalog: string, test: (row: string) => Sql) => {
    const row = `${GUARD_ALIAS}${catalog}`;
    return sql`SELECT ${row}.tableoid, ${row}.oid FROM ${readCatalog(catalog, scope)} WHERE ${test(row)}`;
  };
  const unreadable = [...dumpGuards(scope)].flatMap(([relation, guard]) => (guard ? [] : [relation]));
  const column = `${GUARD_ALIAS}pg_attribute`;
  const constraints = (
    row: string,
  ) => `${isPart(`${row}.conrelid`, `${row}.conname`, (table) => looseKeys(table, scope), scope)}
    OR EXISTS (SELECT FROM ${readCatalog('pg_attribute', scope)} WHERE ${column}.attrelid ${EQUALS} ${row}.conrelid
      AND ${column}.attnum ${EQUALS} ANY (${row}.conkey) AND ${isHiddenColumn(column, scope)})`;
  const queries: Sql[] = [listed('pg_class', unreadable), found('pg_constraint', constraints)];
  for (const test of othersPartitions(`${GUARD_ALIAS}pg_class`, draft)) queries.push(found('pg_class', () => test));

  const shared = schemaCalledPublic(scope) ? scope.catalog.schemas.get('public') : undefined;
  if (!shared) return queries;
  const shadowed = [...shared.types.values()].filter((type) => isShadowed(type, scope));
  const isNamesake = (row: string) => `${row}.pronamespace ${EQUALS} 'public'::pg_catalog.regnamespace::pg_catalog.oid
    AND ${isAmong(`${row}.proname::pg_catalog.text`, [...(tenantSchema(scope)?.routines.keys() ?? [])])}`;
  return [...queries, listed('pg_type', shadowed), found('pg_proc', isNamesake)];
}

/**
 * Whether an object is neither left out nor depends on one that is. A view goes with its rule. A table stays although
 * a column's type is gone, since a restore that fails is better than one that lacks rows.
 */
function isDumped(catalog: string, oid: string, draft: Draft): Sql {
  const [gone, link] = [`${GUARD_ALIAS}gone`, `${GUARD_ALIAS}pg_depend`];
  const step = (from: string, to: string, test: string) =>
    `(SELECT ${link}.${to}classid, ${link}.${to}objid FROM ${readCatalog('pg_depend', draft.scope)}
    WHERE ${link}.${from}classid ${EQUALS} ${gone}.class AND ${link}.${from}objid ${EQUALS} ${gone}.id AND ${test} OFFSET 0)`;
  const is = (kind: string, type: string) =>
    `(${link}.classid ${EQUALS} ${catalogOid(kind)} AND ${link}.deptype ${EQUALS} '${type}')`;
  const stays = `${is('pg_class', 'n')} OR ${is('pg_class', 'a')} AND ${isOrphan(`${link}.objid`, draft.scope)}`;
  const steps = `${step('ref', '', `NOT (${stays})`)} UNION ALL ${step('', 'ref', is('pg_rewrite', 'i'))}`;
  return sql`NOT ${oid} ${EQUALS} ANY (ARRAY(WITH RECURSIVE ${gone}(class, id) AS (
    ${leftOut(draft).map((query) => sql`${query} UNION `)}SELECT next.* FROM ${gone}, LATERAL (${steps}) next)
    SELECT ${gone}.id FROM ${gone} WHERE ${gone}.class ${EQUALS} ${catalogOid(catalog)}))`;
}

const LISTS = `pg_attrdef pg_cast pg_class pg_constraint pg_operator pg_policy pg_proc pg_rewrite pg_statistic_ext
  pg_trigger pg_type`.split(/\s+/);

/** The operator's arrangements with other servers, and the privileges that `dumpMasks` blanks. */
export function isNeverDumped({ name }: Relation, scope: Scope): boolean {
  const holdsGrants = (name === 'pg_init_privs' || name === 'pg_default_acl') && !ownsDatabase(scope);
  return !!scope.pathIsEmpty && (holdsGrants || /^pg_(foreign_(data_wrapper|server)|publication\w*)$/.test(name));
}

/** The further condition on a catalog's rows. */
export function dumpFilter(row: string, { name }: Relation, draft: Draft): Sql | undefined {
  const { scope } = draft;
  if (!scope.pathIsEmpty) return undefined;
  const isOurs = `pg_catalog.starts_with(${row}.polname::pg_catalog.text, '${POLICY_PREFIX}')`;
  return allOf([
    LISTS.includes(name) ? isDumped(name, `${row}.oid`, draft) : undefined,
    name === 'pg_index' ? isDumped('pg_class', `${row}.indexrelid`, draft) : undefined,
    name === 'pg_inherits' ? isDumped('pg_class', `${row}.inhparent`, draft) : undefined,
    name === 'pg_trigger' ? isVisibleIn('pg_proc', `${row}.tgfoid`, scope) : undefined,
    name === 'pg_policy' ? `NOT ${isOurs} AND ${isOwnRelation(`${row}.polrelid`, scope)}` : undefined,
  ]);
}

const ifOwnTable: Mask = (column, row, { scope }) => `(${column} AND ${isOwnSchema(`${row}.relnamespace`, scope)})`;

const MASKS = new Map<string, Mask>([
  ['relrowsecurity', ifOwnTable],
  ['relforcerowsecurity', ifOwnTable],
  ['relispartition', (column, row, { scope }) => `(${column} AND NOT ${isOrphan(`${row}.oid`, scope)})`],
  ['attislocal', (column, row, { scope }) => `(${column} OR ${isOrphan(`${row}.attrelid`, scope)})`],
  ['conislocal', (column, row, { scope }) => `(${column} OR ${isOrphan(`${row}.conrelid`, scope)})`],
  // A hidden column is dumped as NULLs.
  ['attnotnull', (column, row, { scope }) => `(${column} AND NOT ${isHiddenColumn(row, scope)})`],
  // pg_dump compares this with the checks that it finds.
  [
    'relchecks',
    (_, row, draft) => {
      const check = `${GUARD_ALIAS}pg_constraint`;
      return sql`(SELECT pg_catalog.count(*) FROM ${readCatalog('pg_constraint', draft.scope)}
        WHERE ${check}.conrelid ${EQUALS} ${row}.oid AND ${check}.contype ${EQUALS} 'c'
        AND NOT ${isUnseenConstraint(check, draft.scope)} AND ${isDumped('pg_constraint', `${check}.oid`, draft)})::pg_catalog.int2`;
    },
  ],
]);

const noPrivileges: Mask = (column) => `CASE WHEN false THEN ${column} END`;

/** pg_dump would revoke what `public` lacks of its usual privileges. */
const usualPrivileges: Mask = (_, row, { scope }) =>
  `CASE WHEN ${isAmong(`${row}.nspname::pg_catalog.text`, [schemaCalledPublic(scope) ?? 'public'])}
  THEN pg_catalog.array_append(pg_catalog.acldefault('n', ${row}.nspowner),
    pg_catalog.makeaclitem(0, ${row}.nspowner, 'USAGE', false)) END`;

/** In a database that tenants share, privileges name the proxy's roles and other tenants'. */
export function dumpMasks({ columns }: Relation, scope: Scope): [column: string, Mask][] {
  return columns.flatMap(({ name, baseType }) => {
    const blank = name === 'nspacl' ? usualPrivileges : noPrivileges;
    const mask = baseType.name === '_aclitem' && !ownsDatabase(scope) ? blank : MASKS.get(name);
    return mask && scope.pathIsEmpty ? [[name, mask]] : [];
  });
}

/** pg_dump forbids policies and views. The proxy's own policies use a view, and hide nothing that it may see. */
export function isIgnoredInDump(setting: string, scope: Scope): boolean {
  if (!scope.pathIsEmpty || ownsDatabase(scope)) return false;
  const readsAsOwnRole = ownRoleOf(scope) !== undefined && hasTenantId(scope);
  if (setting === 'restrict_nonsystem_relation_kind') return readsAsOwnRole;
  if (setting !== 'row_security') return false;
  if (!readsAsOwnRole) return scope.rules.hardened;
  // The tenant's own policies would drop rows from its dump unnoticed.
  return ![...(tenantSchema(scope)?.relations.values() ?? [])].some((table) => table.forcesRowSecurity);
}
