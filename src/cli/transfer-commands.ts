import { type Command, Option } from 'commander';
import { ISOLATIONS } from '../config/config.js';

const DRY_RUN = 'check what can be checked, and change nothing';

/** Adds `export`, `import` and `move` to the `tenant` command. */
export function registerTransfer(tenant: Command, configFile: () => string): void {
  tenant
    .command('export')
    .description("write a tenant's record, structure and rows to one file")
    .argument('<name>')
    .requiredOption('--file <file>', 'the file to write')
    .action(async (name, options) => (await import('./transfer.js')).exportCommand(configFile(), name, options));

  tenant
    .command('import')
    .description('make a tenant from an export, all or nothing')
    .argument('<name>')
    .requiredOption('--file <file>', 'the export')
    .option('--database <name>', 'the entry of `databases` to put it in (default: the first)')
    .option('--id <id>', "an id in place of the export's")
    .option('--dry-run', DRY_RUN)
    .action(async (name, options) => (await import('./transfer.js')).importCommand(configFile(), name, options));

  tenant
    .command('move')
    .description('move a tenant to another database or kind while its clients wait, or finish such a move')
    .argument('<name>')
    .option('--database <name>', 'an entry of `databases` (default: the one that it is in)')
    .addOption(new Option('--isolation <kind>', 'the kind that it becomes').choices(ISOLATIONS))
    .option('--dry-run', DRY_RUN)
    .action(async (name, options) => (await import('./transfer.js')).moveCommand(configFile(), name, options));
}
