import type { Catalog } from '../../catalog/catalog.js';
import { describeFailure, withConnection } from '../../catalog/direct-connection.js';
import { BehindPooler, POOLER_CAUSE, POOLER_FIX } from '../../catalog/pooler-check.js';
import type { Config } from '../../config/config.js';
import { loadParser } from '../../sql/parser.js';
import { type LoginRow, Logins } from '../../tenants/logins.js';
import { type Placeable, wantsRole } from '../../tenants/placement.js';
import { withRegistry } from '../../tenants/registry.js';
import { faultyRules, unknownTenants, unservedLogins } from './config-findings.js';
import { examine, SEVERITIES } from './examine.js';
import type { Examination, Finding } from './finding.js';
import { unmatchedNames, unmatchedTables } from './unmatched-names.js';

/** `database` is null for a finding about the config as a whole. */
export type PlacedFinding = Omit<Finding, 'target'> & { readonly database: string | null };

/** Within a severity, what shows or changes another tenant's rows comes before what is refused or only hints at them. */
const WORST_CHECKS = [
  'crossed-rows',
  'inherits-global',
  'global-tenant-data',
  'own-schema-opened',
  'security-definer',
  'rule',
  'trigger',
  'cascading-key',
];

const rankOf = ({ check }: PlacedFinding) => [...WORST_CHECKS, check].indexOf(check);

/** The findings in every configured database, gravest first. `whileConnected` may ask more of each. */
export async function diagnose(
  given: Config,
  scanTimeoutMs: number,
  whileConnected?: (database: string, examination: Examination, findings: readonly Finding[]) => Promise<void>,
): Promise<PlacedFinding[]> {
  const { rules, databases } = given;
  const all: PlacedFinding[] = [];
  const catalogs: Catalog[] = [];
  const ownNames: string[] = [];
  let registryFailure: string | undefined;
  const [registered, loginRows] = await withRegistry(
    given,
    async (registry) => [await registry.list(), await registry.logins.read()] as const,
  ).catch((error: unknown) => {
    registryFailure = describeFailure(error);
    return [undefined, new Map<string, LoginRow>()] as const;
  });
  const lookUp = new Logins(given, loginRows);
  const logins = [...lookUp.names()].flatMap((name) => lookUp.get(name) ?? []);
  const config = { ...given, logins: new Map(logins.map((login) => [login.name, login])) };
  await loadParser();
  for (const finding of [...faultyRules(config), ...unservedLogins(lookUp, loginRows.values())])
    all.push({ database: null, ...finding });
  const known = registered ?? [...config.tenants.values()];
  for (const { name: database, url } of databases.values()) {
    const tenants = known.filter((tenant) => tenant.database === database);
    try {
      await withConnection(url, async (client) => {
        const options = { rules, tenants, logins, ownRoles: ownRolesOf(tenants, config), scanTimeoutMs };
        const { examination, ownTables, findings } = await examine(client, options);
        await whileConnected?.(database, examination, findings);
        catalogs.push(examination.scope.catalog);
        for (const { name } of ownTables) ownNames.push(name);
        for (const { target, ...finding } of findings) all.push({ database, ...finding });
      });
    } catch (error) {
      const [check, cause, advice] =
        error instanceof Error && error.cause instanceof BehindPooler
          ? ['pooler', POOLER_CAUSE, POOLER_FIX]
          : ['unreachable', describeFailure(error), 'Check its `url` under `databases`, and that the server is up.'];
      const problem = `It was not examined: ${cause}.`;
      all.push({ database, check, severity: 'error', subject: `database ${database}`, problem, fix: { advice } });
    }
  }
  // One set of rules serves every database, so a name needs to match in only one.
  if (catalogs.length === databases.size) {
    const findings = [...unmatchedNames(rules, catalogs), ...unmatchedTables(config, known, catalogs, ownNames)];
    if (registered) findings.push(...unknownTenants(config, registered));
    else {
      const problem = `It was not read: ${registryFailure}.`;
      const fix = { advice: 'A proxy cannot start until it can be read.' };
      findings.push({ check: 'unreachable', severity: 'error', subject: 'the tenant registry', problem, fix });
    }
    for (const finding of findings) all.push({ database: null, ...finding });
  }
  return all.sort((a, b) => SEVERITIES.indexOf(a.severity) - SEVERITIES.indexOf(b.severity) || rankOf(a) - rankOf(b));
}

function ownRolesOf(tenants: readonly Placeable[], config: Config): Examination['ownRoles'] {
  const owners = tenants.filter((tenant) => tenant.role || wantsRole(tenant, config));
  if (owners.length === 0 && !config.ownRole) return undefined;
  const inSchemas =
    owners.length === 0 ? config.isolation !== 'database' : owners.some(({ isolation }) => isolation === 'schema');
  return { names: owners.flatMap(({ role }) => role?.name ?? []), inSchemas };
}
