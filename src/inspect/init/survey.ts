import type { ClientBase } from 'pg';
import type { Relation } from '../../catalog/catalog.js';
import { readCatalog } from '../../catalog/read-catalog.js';
import { OWN_ROLES } from '../../catalog/tenant-role.js';
import { displayName } from '../../isolation/index.js';
import { callableRoutines, holdsRows, readOnly, sharedRelations } from '../inspection.js';
import { findTenantsTable } from '../tenants-table.js';
import type { Guess } from './guess.js';
import { migrationToolOf } from './known-tables.js';
import { guessSchemas, type SchemaGuesses } from './schemas.js';
import { byMigrationTool, guessTables, type TableGuess } from './tables.js';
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
  /** Where nothing keeps tenants apart yet: the tenant that `adopt` is to give the rows to. */
  readonly adoptAs?: string;
}

const NO_COLUMN = { value: 'tenant_id', why: 'The default: no column looks like a tenant column.' };
const FIRST_TENANT = 'first';

/** Whatever the prefix is guessed to be: reading a table there could run a tenant's code. */
const ROLES_SCHEMAS = `SELECT nspname AS name FROM pg_namespace WHERE nspowner IN (${OWN_ROLES})`;

export async function surveyDatabase(client: ClientBase, namedColumn?: string): Promise<Survey> {
  const schemas = await guessSchemas(client);
  const catalog = await readCatalog(client, schemas.prefix.value);
  const closed = new Set((await readOnly<{ name: string }>(client, 60_000, ROLES_SCHEMAS)).map(({ name }) => name));
  // A partition or child takes its parent's rule.
  const tables = sharedRelations(catalog).filter(
    (table) => holdsRows(table) && table.parents.length === 0 && !closed.has(table.schema),
  );
  const own = tables.filter(({ extension }) => !extension);
  const apps = own.filter((table) => !migrationToolOf(table));
  const hasSchemas = schemas.tenantSchemas.length > 0;

  const tenantColumn =
    namedColumn === undefined
      ? (guessTenantColumn(apps, hasSchemas) ?? NO_COLUMN)
      : { value: namedColumn, why: 'As given.' };
  const column = tenantColumn.value;
  const filtered = own.filter(({ columns }) => columns.some(({ name }) => name === column));
  const functions = [...new Set(callableRoutines(catalog).map(displayName))];
  const common = { database: catalog.database, tenantColumn, schemas, filtered, functions };
  if (apps.length > 0 && filtered.length === 0 && !hasSchemas) {
    const guesses = own.map((table) => [table, byMigrationTool(table)] as const);
    return {
      ...common,
      tables: new Map(guesses.flatMap(([table, guess]) => (guess ? [[table, guess]] : []))),
      tenants: {
        value: new Map([[FIRST_TENANT, { id: '1' }]]),
        why: 'It gets the rows that are there now. Its name is yours to change.',
      },
      adoptAs: FIRST_TENANT,
    };
  }
  const tenantsTable = findTenantsTable(own, column);
  const local = filtered.filter(({ kind }) => kind !== 'foreign').map((relation) => ({ relation, column }));
  return {
    ...common,
    tables: guessTables(own, column, tenantsTable),
    tenants: await guessTenants(client, tenantsTable ? [tenantsTable] : local, schemas),
  };
}
