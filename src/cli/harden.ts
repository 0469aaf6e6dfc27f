import pg from 'pg';
import { connectDirectly, describeAddress, describeFailure } from '../catalog/direct-connection.js';
import type { Rules } from '../config/config.js';
import { loadConfig } from '../config/load-config.js';
import { BEGIN, type Hardening, type HardenOptions, hardenDatabase } from '../harden/harden.js';

/** By SQLSTATE. */
const ADVICE = new Map([
  ['55P03', 'A long transaction holds a table. Try again when it has ended.'],
  ['40P01', 'Try again.'],
  ['42501', "The URL's role must own the tables and have CREATEROLE."],
  ['2BP01', 'Remove what still depends on the role. Stopping the proxies drops their temporary tables.'],
]);

export async function harden(file: string, options: HardenOptions = {}): Promise<void> {
  const { databases, rules } = loadConfig(file);
  const failures: string[] = [];
  for (const { name, url } of databases.values()) {
    try {
      print(name, await hardenAt(url, rules, options), options);
    } catch (error) {
      failures.push(`database ${name} (${describeAddress(url)}): ${failureWithAdvice(error)}`);
    }
  }
  if (failures.length > 0) throw new Error(failures.join('\n'));
  if (options.dryRun || rules.hardened === !options.undo) return;
  const choice = options.undo ? '' : ' With `hardened: code`, the policies bind only triggers and trusted functions.';
  console.log(`Now set \`hardened: ${!options.undo}\` in ${file}, and restart the proxy.${choice}`);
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

function failureWithAdvice(error: unknown): string {
  if (!(error instanceof pg.DatabaseError)) return describeFailure(error);
  const lines = [`${describeFailure(error)}; nothing was changed`, error.detail, ADVICE.get(error.code ?? '')];
  return lines.filter(Boolean).join('\n');
}
