import { hardenerFor } from '../admin/hardener.js';
import type { Config } from '../config/config.js';
import { loadConfig } from '../config/load-config.js';
import { exportTenant } from '../lifecycle/transfer/export-tenant.js';
import { type ImportOptions, importTenant } from '../lifecycle/transfer/import-tenant.js';
import { type MoveOptions, moveTenant } from '../lifecycle/transfer/move-tenant.js';
import { type Registry, withRegistry } from '../tenants/registry.js';

async function printOutcome(configFile: string, work: (config: Config, registry: Registry) => Promise<string>) {
  const config = loadConfig(configFile);
  await withRegistry(config, async (registry) => console.log(await work(config, registry)));
}

export const exportCommand = (configFile: string, name: string, { file }: { file: string }) =>
  printOutcome(configFile, async (config, registry) => {
    await exportTenant(config, registry, name, file);
    return `Exported "${name}" to ${file}.`;
  });

export const importCommand = (configFile: string, name: string, options: ImportOptions & { file: string }) =>
  printOutcome(configFile, async (config, registry) => {
    const tenant = await importTenant(config, registry, name, options.file, {
      ...options,
      harden: hardenerFor(config),
    });
    return `${options.dryRun ? 'Would import' : 'Imported'} ${tenant.isolation} tenant "${name}" into "${tenant.database}".`;
  });

export const moveCommand = (
  configFile: string,
  name: string,
  { database, isolation, dryRun }: MoveOptions & { database?: string },
) =>
  printOutcome(configFile, async (config, registry) => {
    const { from, to, work, becomes } = await moveTenant(config, registry, name, database, {
      dryRun,
      isolation,
      harden: hardenerFor(config),
    });
    if (becomes) return `${dryRun ? 'Would make' : 'Made'} "${name}" a ${becomes} tenant in "${to}".`;
    if (work === 'none') return `"${name}" is in "${to}".`;
    const how = work === 'registry' ? ', which is the same place, so only the registry changes' : '';
    return `${dryRun ? 'Would move' : 'Moved'} "${name}" from "${from}" to "${to}"${how}.`;
  });
