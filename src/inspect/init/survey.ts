import type { ClientBase } from 'pg';
import type { Relation } from '../../catalog/catalog.js';
import { readCatalog } from '../../catalog/read-catalog.js';
import { OWN_ROLES } from '../../catalog/tenant-role.js';
import { displayName } from '../../isolation/index.js';
import { callableRoutines, holdsRows, readOnly, sharedRelations } from '../inspection.js';
import { findTenantsTable } from '../tenants-table.js';
import type { Guess } from './guess.js';
import { guessSchemas, type SchemaGuesses } from './schemas.js';
import { guessTables, type TableGuess } from './tables.js';
import { guessTenantColumn } from './tenant-column.js';
import { type FoundTenant, guessTenants } from './tenants.js';

/** How a database appears to keep its tenants apart. */
export interface Survey {
  readonly database: string;
  readonly tenantColumn: Guess<string>;
  readonly schemas: SchemaGuesses;
  /** The tables that have the tenant column, and so need no rule. */
  readonly filtered: readonly Relation[];
  readonly tables: ReadonlyMap<Relation, TableGuess>;
  readonly tenants: Guess<ReadonlyMap<string, FoundTenant>>;
  readonly functions: readonly string[];
}

/** Whatever the prefix is guessed to be: reading a table there could run a tenant's code. */
const ROLES_SCHEMAS = `SELECT nspname AS name FROM pg_namespace WHERE nspowner IN (${OWN_ROLES})`;

export async function surveyDatabase(client: ClientBase): Promise<Survey> {
  const schemas = await guessSchemas(client);
  const catalog = await readCatalog(client, schemas.prefix.value);
  const closed = new Set((await readOnly<{ name: string }>(client, 60_000, ROLES_SCHEMAS)).map(({ name }) => name));
  // A partition or child takes its parent's rule.
  const tables = sharedRelations(catalog).filter(
    (table) => holdsRows(table) && table.parents.length === 0 && !closed.has(table.schema),
  );
  const own = tables.filter(({ extension }) => !extension);

  const tenantColumn = guessTenantColumn(own, schemas.tenantSchemas.length > 0);
  const column = tenantColumn.value;
  const filtered = own.filter(({ columns }) => columns.some(({ name }) => name === column));
  const tenantsTable = findTenantsTable(own, column);
  const local = filtered.filter(({ kind }) => kind !== 'foreign').map((relation) => ({ relation, column }));
  return {
    database: catalog.database,
    tenantColumn,
    schemas,
    filtered,
    tables: guessTables(own, column, tenantsTable),
    tenants: await guessTenants(client, tenantsTable ? [tenantsTable] : local, schemas),
    functions: [...new Set(callableRoutines(catalog).map(displayName))],
  };
}
