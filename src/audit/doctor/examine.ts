import type { ClientBase } from 'pg';
import type { Rules, TenantConfig } from '../../config/config.js';
import { parentsOf, ruleFor } from '../../isolation/guards/table-rules.js';
import { holdsRows, readOnly, readScope, sharedRelations } from '../inspection.js';
import { globalTenantData, refusedRelations, untrustedFunctions } from './coverage.js';
import type { Check, Examination, Finding, Severity, TenantTable } from './finding.js';
import { foreignKeys } from './foreign-keys.js';
import { missingPolicies, ownersViews, securityDefiners, superuser } from './privileges.js';
import { crossedRows, ownerlessRows } from './stray-rows.js';
import { nullableColumns, unfitIds, unindexedColumns } from './tenant-columns.js';
import { inheritedTables, missingSchemas } from './tenant-schemas.js';
import { trustedFunctions, unfilteredCode } from './unfiltered-code.js';
import { uniqueKeys } from './unique-keys.js';

const CHECKS: readonly Check[] = [
  superuser,
  missingPolicies,
  refusedRelations,
  globalTenantData,
  untrustedFunctions,
  unfitIds,
  crossedRows,
  ownerlessRows,
  nullableColumns,
  unindexedColumns,
  uniqueKeys,
  foreignKeys,
  unfilteredCode,
  trustedFunctions,
  securityDefiners,
  ownersViews,
  inheritedTables,
  missingSchemas,
];

export const SEVERITIES: readonly Severity[] = ['error', 'warning', 'note'];

const CATALOG_TIMEOUT_MS = 60_000;

export interface ExamineOptions {
  readonly rules: Rules;
  /** Those that live in this database. */
  readonly tenants: readonly TenantConfig[];
  /** For each query that reads tenants' rows. */
  readonly scanTimeoutMs: number;
}

/** What isolation does not cover in one database. It changes nothing. The client must not be in a transaction. */
export async function examine(client: ClientBase, { rules, tenants, scanTimeoutMs }: ExamineOptions) {
  const scope = { ...(await readScope(client, rules)), hasTenantId: true };
  const filtered = new Map<number, TenantTable>();
  for (const relation of sharedRelations(scope.catalog).filter(holdsRows)) {
    const rule = ruleFor(relation, scope);
    if (rule?.kind === 'column' && relation.columns.some(({ name }) => name === rule.column)) {
      filtered.set(relation.oid, { relation, column: rule.column });
    }
  }
  const examination: Examination = {
    scope,
    tenants,
    filtered,
    roots: [...filtered.values()].filter(
      ({ relation }) => !parentsOf(relation, scope.catalog).some(({ oid }) => filtered.has(oid)),
    ),
    query: (sql, values) => readOnly(client, CATALOG_TIMEOUT_MS, sql, values),
    scan: (sql) => readOnly(client, scanTimeoutMs, sql),
  };
  const findings: Finding[] = [];
  for (const check of CHECKS) for await (const finding of check(examination)) findings.push(finding);
  return { catalog: scope.catalog, findings };
}
