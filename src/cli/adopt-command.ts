import { type Command, Option } from 'commander';

export function registerAdopt(program: Command): void {
  program
    .command('adopt')
    .description("make a one-customer database multi-tenant, with its rows as one tenant's")
    .addOption(new Option('--tenant <name>', 'the row tenant that gets the rows').conflicts('undo'))
    .option('--undo', 'restore the structure, while only one tenant has rows')
    .option('--dry-run', 'print the SQL instead of running it')
    .action(async (options, command) => {
      if (options.tenant === undefined && !options.undo) command.error('error: give --tenant <name> or --undo');
      await (await import('./adopt.js')).adopt(program.opts().config, options);
    });
}
