import type { ClientBase } from 'pg';
import { readCatalog } from '../catalog/read-catalog.js';
import { OWNERS_POLICY_PREFIX, POLICY_PREFIX } from '../catalog/tenant-role.js';
import { commitOrRollBack } from '../catalog/transaction.js';
import type { Rules } from '../config/config.js';
import { displayName, isCitusTable, rowTenantsScope, type Scope } from '../isolation/index.js';
import { quoteIdentifier } from '../sql/quote.js';
import { lockUntilCommit } from '../tenants/locks.js';
import { type Access, accessTo, NO_ACCESS } from './access.js';
import { grantChanges } from './grants.js';
import { admitOwner, hasOwners, isExemptOn, lackingOwners, makeOwners, type Owner, ownersAccess } from './owners.js';
import { type Binding, describeOwnPolicies, policyChanges, readRowSecurity, SEAL_POLICIES } from './policies.js';
import { dropRoles, makeRoles, readRoles } from './role.js';
import { readSecurables, type Securable } from './securables.js';

export interface HardenOptions {
  readonly undo?: boolean;
  /** Work out the statements, and run none. */
  readonly dryRun?: boolean;
  /** Leave the row tenants' role as it is, or absent, and see only to the tenants' own roles. */
  readonly ownersOnly?: boolean;
  /** Schema tenants' own roles to let in, or to give their ids anew. */
  readonly owners?: readonly Owner[];
  /** Whether a view will be `security_invoker`, by `schema.name`, where the same transaction changes that. */
  readonly invokers?: ReadonlyMap<string, boolean>;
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
export const TAKE_TURN = lockUntilCommit('partywall harden');

/** In one Query if it can be. Citus hands the whole text of a Query to its workers, once for each statement in it. */
export async function runStatements(client: ClientBase, statements: readonly string[], { catalog }: Scope) {
  for (const query of catalog.citusTables ? statements : [statements.join(';\n')]) await client.query(query);
}

/** Brings one database's grants and policies in line with the rules, all or nothing. */
export async function hardenDatabase(
  client: ClientBase,
  rules: Rules,
  options: HardenOptions = {},
): Promise<Hardening> {
  if (options.ownersOnly && !options.owners?.length && !(await hasOwners(client)))
    return { statements: [], warnings: [] };
  const catalog = await readCatalog(client, rules.schemaPrefix);
  const scope = rowTenantsScope(catalog, rules);
  return commitOrRollBack(client, [...BEGIN, TAKE_TURN, 'SET LOCAL jit = off'].join('; '), async () => {
    const hardening = await planHardening(client, scope, options);
    if (!options.dryRun) await runStatements(client, hardening.statements, scope);
    return hardening;
  });
}

/** A role for which the rules are compiled. */
interface Audience extends Pick<Binding, 'to' | 'prefix'> {
  readonly role: string;
  /** How its name starts, in any database. */
  readonly family: string;
  access(securable: Securable): Access;
  passes(target: string): string;
}

/** Undoing is hardening by rules that give no access to anything. The tenants' own roles keep theirs. */
export async function planHardening(client: ClientBase, scope: Scope, options: HardenOptions): Promise<Hardening> {
  const { undo, ownersOnly, owners = [] } = options;
  const { serverVersion, schemas, citusTables } = scope.catalog;
  const roles = await readRoles(client);
  const rowSecurityOf = await readRowSecurity(client);
  const installed = await hasOwners(client);
  const audiences: Audience[] = [];
  const first: string[] = [];
  if (!ownersOnly) {
    if (!undo) first.push(...makeRoles(roles, scope.catalog));
    audiences.push({
      role: roles.tenant.name,
      to: quoteIdentifier(roles.tenant.name),
      family: 'partywall_tenant_',
      prefix: POLICY_PREFIX,
      access: (securable) => (undo ? NO_ACCESS : accessTo(securable, scope)),
      passes: () => 'true',
    });
  }
  if (installed || owners.length > 0) {
    first.push(...makeOwners(roles.owners, installed));
    const lacking = installed ? await lackingOwners(client, roles.owners, owners) : owners;
    first.push(...lacking.flatMap((owner) => admitOwner(roles.owners, owner, serverVersion)));
    audiences.push({
      role: roles.owners.name,
      to: 'PUBLIC',
      family: 'partywall_owners_',
      prefix: OWNERS_POLICY_PREFIX,
      access: (securable) => ownersAccess(securable, scope),
      passes: (target) => `NOT ${isExemptOn(target)}`,
    });
  }

  const grants: string[] = [];
  const policies: string[] = [];
  const warnings = new Set<string>();
  for (const found of await readSecurables(client, ownersOnly ? [...schemas.keys()] : undefined)) {
    const securable = { ...found, runsAsCaller: options.invokers?.get(displayName(found)) ?? found.runsAsCaller };
    const { target, owned } = securable;
    const bindings = audiences.map(({ role, to, family, prefix, access, passes }) => {
      const { privileges, restrictions = [], warning } = access(securable);
      if (warning) warnings.add(`${target}: ${warning}`);
      const held = securable.held.filter((grant) => grant.role.startsWith(family));
      // What another owner granted is not ours to take back.
      if (owned) grants.push(...grantChanges({ ...securable, held }, privileges, role));
      return { to, prefix, restrictions, passes: passes(target) };
    });
    if (securable.kind !== 'table' || !(owned || undo)) continue;

    const table = rowSecurityOf(target);
    const relation = schemas.get(found.schema)?.relations.get(found.name);
    const onShards = relation && isCitusTable(relation, scope) ? roles.tenant.name : undefined;
    policies.push(...policyChanges(table, bindings, onShards));
    const overlap = bindings.some(({ restrictions }) => restrictions.length > 0) && describeOwnPolicies(table);
    if (overlap) warnings.add(`${target}: ${overlap}`);
  }

  // Policies come late, since they lock their tables until the commit.
  if (citusTables && !undo && !ownersOnly && !roles.tenant.logsIn) {
    warnings.add(
      `Citus needs role "${roles.tenant.name}" to log in. Whoever does can name any tenant's id, so let pg_hba.conf admit it from the nodes alone`,
    );
  }
  const statements = [...first, ...grants, ...policies];
  if (policies.some((statement) => statement.startsWith('CREATE'))) statements.push(SEAL_POLICIES);
  if (undo) statements.push(...dropRoles(roles));
  // Or Citus could not change a role in the same transaction as a table.
  if (citusTables && statements.length > 0)
    statements.unshift("SET LOCAL citus.multi_shard_modify_mode = 'sequential'");
  return { statements, warnings: [...warnings] };
}
