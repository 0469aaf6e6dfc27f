import type { QueryResultRow } from 'pg';
import type { Relation } from '../../catalog/catalog.js';
import type { TenantConfig } from '../../config/config.js';
import type { Scope } from '../../isolation/scope.js';

/** An error is broken or crossed now. A warning is a way across, or a refusal. A note asks for nothing. */
export type Severity = 'error' | 'warning' | 'note';

export interface Finding {
  /** Its kind, as a stable word. */
  readonly check: string;
  readonly severity: Severity;
  readonly subject: string;
  readonly problem: string;
  readonly fix: Fix;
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
}

/** One database, as the checks see it. */
export interface Examination {
  /** That of a row tenant. */
  readonly scope: Scope;
  readonly tenants: readonly TenantConfig[];
  /** The shared tables that are filtered by a column, by oid. */
  readonly filtered: ReadonlyMap<number, TenantTable>;
  /** Those of them that do not inherit from another. */
  readonly roots: readonly TenantTable[];
  /** Reads the system catalogs. */
  query<Row extends QueryResultRow>(sql: string, values?: readonly unknown[]): Promise<Row[]>;
  /** Reads tenants' rows, within the time allowed for that. */
  scan<Row extends QueryResultRow>(sql: string): Promise<Row[]>;
}

export type Check = (examination: Examination) => Iterable<Finding> | AsyncIterable<Finding>;
