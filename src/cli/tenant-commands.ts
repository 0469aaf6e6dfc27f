import { type Command, InvalidArgumentError, Option } from 'commander';
import { ISOLATIONS } from '../config/config.js';
import { commandGroup } from './command-group.js';
import { withLoginFlags } from './login-commands.js';

/** Returns the `tenant` command, for others to join. */
export function registerTenant(program: Command, file: () => string): Command {
  const {
    group: tenant,
    command,
    change,
  } = commandGroup(program, 'tenant', 'create, change and remove tenants while the proxies serve');
  const load = () => import('./tenant.js');

  const create = change('create <name>', 'register and provision a tenant, all or nothing')
    .addOption(new Option('--isolation <kind>', "(default: the config's)").choices(ISOLATIONS))
    .option('--id <id>', 'its value in the tenant column; a row tenant needs one')
    .option('--database <name>', 'the entry of `databases` to put it in (default: the first)')
    .option('--from <tenant>', "start with a copy of that tenant's data; its kind and database become the defaults")
    .option('--metadata <json>', 'a JSON object to keep with it', json)
    .option('--login <name>', 'make a login that is bound to it, and print its password once');
  withLoginFlags(create).action(async (name, options) => (await load()).create(file(), name, options));
  command('list', "list the config's tenants and the registry's").action(async (options) =>
    (await load()).list(file(), options),
  );
  command('exists <name>', 'exit 0 if the tenant exists, and 1 if not').action(async (name, options) =>
    (await load()).exists(file(), name, options),
  );
  change('rename <name> <new-name>', 'rename a tenant and its schema or database').action(async (name, to, options) =>
    (await load()).rename(file(), name, to, options),
  );
  change('suspend <name>', "refuse a tenant's clients, and keep its data").action(async (name, options) =>
    (await load()).suspend(file(), name, options),
  );
  change('resume <name>', 'serve a suspended tenant again').action(async (name, options) =>
    (await load()).resume(file(), name, options),
  );
  change('drop <name>', 'erase a tenant and all its data')
    .option('--yes', 'confirm it')
    .action(async (name, options, drop: Command) => {
      if (!options.yes && !options.dryRun)
        drop.error("error: this erases the tenant's data for good; confirm with --yes");
      await (await load()).drop(file(), name, options);
    });
  return tenant;
}

function json(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    throw new InvalidArgumentError('It must be JSON, such as {"plan":"pro"}.');
  }
}
