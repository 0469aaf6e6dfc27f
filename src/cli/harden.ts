import pg from 'pg';
import { connectDirectly, describeAddress, describeFailure } from '../catalog/direct-connection.js';
import type { Config, Rules } from '../config/config.js';
import { loadConfig } from '../config/load-config.js';
import { BEGIN, type Hardening, type HardenOptions, hardenDatabase } from '../harden/harden.js';
import type { Owner } from '../harden/owners.js';
import { giveRole } from '../lifecycle/tenants/give-role.js';
import { wantsRole } from '../tenants/placement.js';
import { withRegistry } from '../tenants/registry.js';
import { isWhole } from '../tenants/tenant-record.js';

/** By SQLSTATE. */
export const ADVICE = new Map([
  ['55P03', 'A long transaction holds a table. Try again when it has ended.'],
  ['40P01', 'Try again.'],
  ['42501', "The URL's role must own the tables and have CREATEROLE."],
  ['2BP01', 'Remove what still depends on the role. Stopping the proxies drops their temporary tables.'],
]);

export async function harden(file: string, options: HardenOptions = {}): Promise<void> {
  const config = loadConfig(file);
  const { databases, rules } = config;
  const failures: string[] = [];
  const owners = await giveRoles(config, options, failures).catch((error: unknown) => {
    failures.push(describeFailure(error));
  });
  for (const { name, url } of databases.values()) {
    try {
      print(name, await hardenAt(url, rules, { ...options, owners: owners?.get(name) ?? [] }), options);
    } catch (error) {
      failures.push(`database ${name} (${describeAddress(url)}): ${failureWithAdvice(error)}`);
    }
  }
  if (failures.length > 0) throw new Error(failures.join('\n'));
  if (options.dryRun || rules.hardened === !options.undo) return;
  const choice = options.undo ? '' : ' With `hardened: code`, the policies bind only triggers and trusted functions.';
  console.log(`Now set \`hardened: ${!options.undo}\` in ${file}, and restart the proxy.${choice}`);
}

/** Gives the roles of each database's schema tenants. No role is taken back: its tenant's code would run as the URL's. */
function giveRoles(config: Config, { undo, dryRun = false }: HardenOptions, failures: string[]) {
  return withRegistry(config, async (registry) => {
    const owners = new Map<string, Owner[]>();
    for (const tenant of (await registry.list()).filter(isWhole)) {
      const { name, id, role, isolation, database } = tenant;
      if (role && undo) console.error(`partywall: warning: tenant ${name} keeps its own role`);
      if (undo || !(role || wantsRole(tenant, config))) continue;
      try {
        const given = await giveRole(config, registry, name, { dryRun });
        if (role && isolation === 'schema')
          owners.set(database, [...(owners.get(database) ?? []), { role: role.name, id }]);
        if (!given) continue;
        // The script cannot make the role, whose password the registry must hold.
        const lines = [`tenant ${name}: would get role ${given.role}`, ...given.statements].join('\n');
        console.log(dryRun ? lines.replace(/^/gm, '-- ') : `tenant ${name}: has role ${given.role}`);
      } catch (error) {
        failures.push(`tenant ${name}: ${failureWithAdvice(error)}`);
      }
    }
    return owners;
  });
}

async function hardenAt(url: string, rules: Rules, options: HardenOptions): Promise<Hardening> {
  const client = await connectDirectly(url);
  try {
    return await hardenDatabase(client, rules, options);
  } finally {
    await client.end();
  }
}

/** A dry run's standard output is a script and nothing else. */
function print(database: string, { statements, warnings }: Hardening, { undo, dryRun }: HardenOptions): void {
  for (const warning of warnings) console.error(`partywall: warning: ${database}: ${warning}`);
  if (statements.length === 0) console.log(`${dryRun ? '-- ' : ''}${database}: nothing to change`);
  else if (dryRun) console.log(`-- ${database}\n${[...BEGIN, ...statements, 'COMMIT'].join(';\n')};`);
  else console.log(`${database}: ${undo ? 'no longer hardened' : 'hardened'}`);
}

export function failureWithAdvice(error: unknown, advice = ADVICE): string {
  if (!(error instanceof pg.DatabaseError)) return describeFailure(error);
  const lines = [`${describeFailure(error)}; nothing was changed`, error.detail, advice.get(error.code ?? '')];
  return lines.filter(Boolean).join('\n');
}
