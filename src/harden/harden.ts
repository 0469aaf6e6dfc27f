import type { ClientBase } from 'pg';
import { readCatalog } from '../catalog/read-catalog.js';
import { commitOrRollBack } from '../catalog/transaction.js';
import type { Rules } from '../config/config.js';
import type { Scope } from '../isolation/index.js';
import { rowTenantsScope } from '../isolation/index.js';
import { lockUntilCommit } from '../tenants/locks.js';
import { accessTo, NO_ACCESS } from './access.js';
import { grantChanges } from './grants.js';
import { describeOwnPolicies, policyChanges, readRowSecurity, SEAL_POLICIES } from './policies.js';
import { dropRoles, makeRoles, readRoles } from './role.js';
import { readSecurables } from './securables.js';

export interface HardenOptions {
  readonly undo?: boolean;
  /** Work out the statements, and run none. */
  readonly dryRun?: boolean;
}

export interface Hardening {
  /** Empty if the database was already as the rules say. */
  readonly statements: readonly string[];
  readonly warnings: readonly string[];
}

/** The lock timeout is short because every query on a table queues behind a change that waits for it. */
export const BEGIN = [
  'BEGIN',
  "SET LOCAL lock_timeout = '3s'",
  'SET LOCAL search_path = pg_catalog, pg_temp',
  'SET LOCAL quote_all_identifiers = off',
];

/** Keeps two runs on one database apart. */
const TAKE_TURN = lockUntilCommit('partywall harden');

/** Brings one database's grants and policies in line with the rules, all or nothing. */
export async function hardenDatabase(
  client: ClientBase,
  rules: Rules,
  options: HardenOptions = {},
): Promise<Hardening> {
  const catalog = await readCatalog(client, rules.schemaPrefix);
  const scope = rowTenantsScope(catalog, rules);
  return commitOrRollBack(client, [...BEGIN, TAKE_TURN, 'SET LOCAL jit = off'].join('; '), async () => {
    const hardening = await compare(client, scope, options.undo === true);
    if (!options.dryRun) await client.query(hardening.statements.join(';\n'));
    return hardening;
  });
}

/** Undoing is hardening by rules that give no access to anything. */
async function compare(client: ClientBase, scope: Scope, undo: boolean): Promise<Hardening> {
  const roles = await readRoles(client);
  const rowSecurityOf = await readRowSecurity(client);
  const grants: string[] = [];
  const policies: string[] = [];
  const warnings = new Set<string>();

  for (const securable of await readSecurables(client)) {
    const { privileges, restrictions = [], warning } = undo ? NO_ACCESS : accessTo(securable, scope);
    if (warning) warnings.add(`${securable.target}: ${warning}`);
    // What another owner granted is not ours to take back.
    if (securable.owned) grants.push(...grantChanges(securable, privileges, roles.tenant.name));
    if (securable.kind !== 'table' || !(securable.owned || undo)) continue;

    const table = rowSecurityOf(securable.target);
    policies.push(...policyChanges(table, restrictions, roles.tenant.name));
    const overlap = restrictions.length > 0 && describeOwnPolicies(table);
    if (overlap) warnings.add(`${securable.target}: ${overlap}`);
  }

  // Policies come late, since they lock their tables until the commit.
  const statements = undo
    ? [...grants, ...policies, ...dropRoles(roles)]
    : [...makeRoles(roles, scope.catalog.serverVersion), ...grants, ...policies];
  if (!undo && policies.length > 0) statements.push(SEAL_POLICIES);
  return { statements, warnings: [...warnings] };
}
