import pg, { type ClientBase } from 'pg';
import type { Catalog, Relation } from '../../catalog/catalog.js';
import { readCatalog } from '../../catalog/read-catalog.js';
import { readSchema } from '../../catalog/schemas.js';
import type { Rules } from '../../config/config.js';
import {
  type Chain,
  chainCondition,
  chainOf,
  displayName,
  endsInSharedRows,
  isCitusTable,
  isSystemSchema,
  parentsOf,
  rowTenantsScope,
  ruleFor,
  type Scope,
  type Step,
  type TenantColumn,
  ThrownRefusal,
  tenantColumn,
} from '../../isolation/index.js';
import { quoteIdentifier, quoteLiteral, quoteQualified } from '../../sql/quote.js';
import { holdsCopies } from '../../tenants/placement.js';
import { TenantError } from '../../tenants/tenant-error.js';
import type { Location } from '../location.js';

export interface TenantTable {
  readonly relation: Relation;
  /** Its tenant column, or the one that `steps` lead to. */
  readonly key: TenantColumn;
  /** The foreign keys of a `through` rule. */
  readonly steps: readonly Step[];
  /** Its own column that holds the tenant's id. A `through` table has one only if its keys hand the id down. */
  readonly idColumn: string | undefined;
  /** Its rows without an id are every tenant's to read. */
  readonly hasSharedRows: boolean;
  readonly isOnCitus: boolean;
  /** Its name for a FROM clause: with its partitions, but without tables that inherit from it, which are listed too. */
  readonly source: string;
  /** The SQL condition for one tenant's rows. */
  readonly owns: (alias: string, idLiteral: string) => string;
  /** The same for the rows that every tenant reads, if it can have any. */
  readonly isCommon: ((alias: string) => string) | undefined;
}

/**
 * The shared tables that hold tenants' rows, or their copies in the schema `copiedTo`, parents before children. The
 * client must not be in a transaction.
 */
export async function tenantTables(client: ClientBase, rules: Rules, copiedTo?: string): Promise<TenantTable[]> {
  const shared = rowTenantsScope(await readCatalog(client, rules.schemaPrefix), rules);
  const schema = copiedTo === undefined ? undefined : await readSchema(client, copiedTo);
  const scope: Scope = schema ? { ...shared, tenancy: { kind: 'schema', hasId: true, schema, copies: true } } : shared;
  const catalog = schema ? { ...scope.catalog, schemas: new Map([[schema.name, schema]]) } : scope.catalog;
  const tables = new Map<Relation, TenantTable>();
  for (const { name, relations } of catalog.schemas.values()) {
    if (isSystemSchema(name)) continue;
    for (const relation of relations.values()) {
      const table = describe(relation, scope);
      if (table) tables.set(relation, table);
    }
  }
  const isCovered = (relation: Relation): boolean =>
    parentsOf(relation, catalog).some((p) => p.kind === 'partitioned' && (tables.has(p) || isCovered(p)));
  return parentsFirst(new Map([...tables].filter(([relation]) => !isCovered(relation))), catalog);
}

/** Leaves out the tables whose tenant column cannot hold this id, such as a word where it takes integers. */
export async function tablesForId(client: ClientBase, tables: TenantTable[], id: string): Promise<TenantTable[]> {
  const fitting = new Set<string>();
  for (const type of new Set(tables.map(({ key }) => key.type))) {
    try {
      await client.query(`SELECT ${quoteLiteral(id)}::${type}`);
      fitting.add(type);
    } catch (error) {
      if (!(error instanceof pg.DatabaseError && error.code?.startsWith('22'))) throw error;
    }
  }
  return tables.filter(({ key }) => fitting.has(key.type));
}

/** The tables that can hold this tenant's rows. The client must not be in a transaction. */
export const tablesOf = async (client: ClientBase, at: Location): Promise<TenantTable[]> =>
  at.id === undefined || holdsCopies(at) ? [] : tablesForId(client, await tenantTables(client, at.rules), at.id);

function describe(relation: Relation, scope: Scope): TenantTable | undefined {
  if (relation.kind !== 'table' && relation.kind !== 'partitioned') return undefined;
  const rule = ruleFor(relation, scope);
  if (!rule || rule.kind === 'global') return undefined;
  // Tenants cannot read a hidden table, but its rows may be about them all the same.
  const chain =
    rule.kind === 'hidden' ? { steps: [], root: relation, column: scope.rules.tenantColumn } : follow(relation, scope);
  const { steps, root } = chain;
  const column = root.columns.find(({ name }) => name === chain.column);
  if (!column) return undefined;
  try {
    const key = tenantColumn(root, column, scope);
    const hasId = (id: string) => (row: string) =>
      `${row}.${quoteIdentifier(column.name)} ${key.equals} ${id}::${key.type}`;
    return {
      relation,
      key,
      steps,
      idColumn: idColumnOf(chain),
      hasSharedRows: rule.kind === 'column' && rule.shared === true,
      isOnCitus: isCitusTable(relation, scope),
      source: `${relation.kind === 'table' ? 'ONLY ' : ''}${quoteQualified(relation)}`,
      owns: (alias, id) => chainCondition(alias, steps, hasId(id), scope),
      isCommon: endsInSharedRows(chain, scope)
        ? (alias) => chainCondition(alias, steps, (row) => `${row}.${quoteIdentifier(column.name)} IS NULL`, scope)
        : undefined,
    };
  } catch (error) {
    if (error instanceof ThrownRefusal) return undefined;
    throw error;
  }
}

/** To pass over a table whose chain is broken would leave its rows out of an export, or behind after a drop. */
function follow(relation: Relation, scope: Scope): Chain {
  const chain = chainOf(relation, scope);
  if (!('problem' in chain)) return chain;
  throw new TenantError('conflict', `correct the \`through\` rule of ${displayName(relation)} first. ${chain.problem}`);
}

const idColumnOf = ({ steps, column }: Chain) =>
  steps.reduceRight<string | undefined>(
    (above, { key }) => key.columns.find((_, index) => key.targetColumns[index] === above),
    column,
  );

/** A cycle of foreign keys is cut where it is entered. */
function parentsFirst(tables: ReadonlyMap<Relation, TenantTable>, { schemas }: Catalog): TenantTable[] {
  const seen = new Set<TenantTable>();
  const ordered: TenantTable[] = [];
  function visit(table: TenantTable | undefined): void {
    if (!table || seen.has(table)) return;
    seen.add(table);
    for (const { target } of table.relation.foreignKeys) {
      const parent = schemas.get(target.schema)?.relations.get(target.name);
      visit(parent && tables.get(parent));
    }
    ordered.push(table);
  }
  for (const table of tables.values()) visit(table);
  return ordered;
}
