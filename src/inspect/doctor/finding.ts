import type { QueryResultRow } from 'pg';
import type { Relation, Schema } from '../../catalog/catalog.js';
import type { LoginConfig, TenantConfig } from '../../config/config.js';
import type { Scope } from '../../isolation/index.js';

/** An error is broken or crossed now. A warning is a way across, or a refusal. A note asks for nothing. */
export type Severity = 'error' | 'warning' | 'note';

export interface Finding {
  /** Its kind, as a stable word. */
  readonly check: string;
  readonly severity: Severity;
  readonly subject: string;
  readonly problem: string;
  readonly fix: Fix;
  /** For the checks that follow, and the script. It is not printed. */
  readonly target?: Target;
}

/** A table by its oid, and perhaps one of its keys by name. */
export interface Target {
  readonly table: number;
  readonly index?: string;
  readonly foreignKey?: string;
}

export interface Fix {
  readonly advice: string;
  /** Statements to run as the tables' owner. */
  readonly sql?: string;
  /** YAML to merge into the config. */
  readonly config?: string;
}

export interface TenantTable {
  readonly relation: Relation;
  readonly column: string;
  /** Rows in which the column is NULL are every tenant's to read. */
  readonly shared?: boolean;
}

/** One database, as the checks see it. */
export interface Examination {
  /** That of a row tenant. */
  readonly scope: Scope;
  readonly tenants: readonly TenantConfig[];
  readonly logins: readonly LoginConfig[];
  /** The tenants' own roles, and whether any is, or is to be, a schema tenant's. */
  readonly ownRoles?: { readonly names: readonly string[]; readonly inSchemas: boolean } | undefined;
  /** One schema tenant's schema, standing for them all. */
  readonly sampleSchema: Schema | undefined;
  /** The shared tables whose rows are tenants', by a column or through a key, by oid. */
  readonly owned: ReadonlyMap<number, Relation>;
  /** The shared tables that are filtered by a column, by oid. */
  readonly filtered: ReadonlyMap<number, TenantTable>;
  /** Those of them that do not inherit from another. */
  readonly roots: readonly TenantTable[];
  /** Reads the system catalogs. The same question gets the same answer. */
  query<Row>(sql: string, values?: readonly unknown[], searchPath?: readonly string[]): Promise<Row[]>;
  /** Reads tenants' rows, within the time allowed for that. */
  scan<Row extends QueryResultRow>(sql: string): Promise<Row[]>;
}

export type Check = (
  examination: Examination,
  earlier: readonly Finding[],
) => Iterable<Finding> | AsyncIterable<Finding>;
