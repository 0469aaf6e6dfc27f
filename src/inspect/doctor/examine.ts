import type { ClientBase } from 'pg';
import type { Relation } from '../../catalog/catalog.js';
import type { LoginConfig, Rules, TenantConfig } from '../../config/config.js';
import { parentsOf, ruleFor, type Scope } from '../../isolation/index.js';
import { holdsRows, readOnly, readSchema, readScope, sharedRelations } from '../inspection.js';
import { globalTenantData, refusedRelations, untrustedFunctions } from './coverage.js';
import { undistributedTables } from './distribution.js';
import type { Check, Examination, Finding, Severity, TenantTable } from './finding.js';
import { foreignKeys } from './foreign-keys.js';
import { brokenByHardening } from './hardened-functions.js';
import { exposedRoles, tenantsGrants } from './own-roles.js';
import { indexesBehindPolicies } from './policy-indexes.js';
import { forcedPolicies, missingPolicies, ownersViews, securityDefiners, superuser } from './privileges.js';
import { roleRules } from './role-rules.js';
import { crossedRows, ownerlessRows } from './stray-rows.js';
import { nullableColumns, unfitIds, unindexedColumns } from './tenant-columns.js';
import { inheritedTables, missingSchemas } from './tenant-schemas.js';
import { brokenChains, throughRules } from './through-rules.js';
import { trustedFunctions, unfilteredCode } from './unfiltered-code.js';
import { uniqueKeys } from './unique-keys.js';

/** The checks of keys come after those of rows, whose findings can stand in the way of a fix. */
const CHECKS: readonly Check[] = [
  superuser,
  missingPolicies,
  exposedRoles,
  tenantsGrants,
  refusedRelations,
  brokenChains,
  throughRules,
  roleRules,
  globalTenantData,
  untrustedFunctions,
  unfitIds,
  crossedRows,
  ownerlessRows,
  nullableColumns,
  unindexedColumns,
  indexesBehindPolicies,
  uniqueKeys,
  foreignKeys,
  undistributedTables,
  unfilteredCode,
  trustedFunctions,
  brokenByHardening,
  forcedPolicies,
  securityDefiners,
  ownersViews,
  inheritedTables,
  missingSchemas,
];

export const SEVERITIES: readonly Severity[] = ['error', 'warning', 'note'];

const CATALOG_TIMEOUT_MS = 60_000;

/** Each name that a table has in some tenant's schema. */
const OWN_TABLES = `
  SELECT min(nspname::text) AS schema, relname::text AS name FROM pg_class JOIN pg_namespace n ON n.oid = relnamespace
  WHERE starts_with(nspname, $1) AND relkind IN ('r', 'p', 'v', 'm', 'f', 'S') GROUP BY relname ORDER BY 1`;

export interface ExamineOptions {
  readonly rules: Rules;
  /** Those that live in this database. */
  readonly tenants: readonly TenantConfig[];
  readonly logins?: readonly LoginConfig[];
  readonly ownRoles?: Examination['ownRoles'];
  /** For each query that reads tenants' rows. */
  readonly scanTimeoutMs: number;
}

/** What isolation does not cover in one database. It changes nothing. The client must not be in a transaction. */
export async function examine(
  client: ClientBase,
  { rules, tenants, logins = [], ownRoles, scanTimeoutMs }: ExamineOptions,
  checks = CHECKS,
) {
  const scope: Scope = { ...(await readScope(client, rules)), tenancy: { kind: 'shared', hasId: true } };
  const filtered = new Map<number, TenantTable>();
  const owned = new Map<number, Relation>();
  for (const relation of sharedRelations(scope.catalog).filter(holdsRows)) {
    const rule = ruleFor(relation, scope);
    if (rule?.kind === 'column' && relation.columns.some(({ name }) => name === rule.column)) {
      filtered.set(relation.oid, { relation, column: rule.column, shared: rule.shared === true });
    }
    if (rule?.kind === 'through' || filtered.has(relation.oid)) owned.set(relation.oid, relation);
  }
  const ownTables = await readOnly<{ schema: string; name: string }>(client, CATALOG_TIMEOUT_MS, OWN_TABLES, [
    rules.schemaPrefix,
  ]);
  const sample = rules.roles?.size ? ownTables[0]?.schema : undefined;
  const answers = new Map<string, Promise<unknown[]>>();
  const examination: Examination = {
    scope,
    tenants,
    logins,
    ownRoles,
    sampleSchema: sample === undefined ? undefined : await readSchema(client, sample),
    owned,
    filtered,
    roots: [...filtered.values()].filter(
      ({ relation }) => !parentsOf(relation, scope.catalog).some(({ oid }) => filtered.has(oid)),
    ),
    query<Row>(sql: string, values?: readonly unknown[], searchPath?: readonly string[]) {
      const question = JSON.stringify([sql, values, searchPath]);
      if (!answers.has(question)) answers.set(question, readOnly(client, CATALOG_TIMEOUT_MS, sql, values, searchPath));
      return answers.get(question) as Promise<Row[]>;
    },
    scan: (sql) => readOnly(client, scanTimeoutMs, sql),
  };
  const findings: Finding[] = [];
  for (const check of checks) for await (const finding of check(examination, findings)) findings.push(finding);
  return { examination, ownTables, findings };
}
