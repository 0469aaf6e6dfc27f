import { type Command, InvalidArgumentError } from 'commander';

const MAX_JOBS = 64;

function jobs(text: string): number {
  const value = Number(text);
  if (Number.isInteger(value) && value >= 1 && value <= MAX_JOBS) return value;
  throw new InvalidArgumentError(`It must be a whole number from 1 to ${MAX_JOBS}.`);
}

export function registerMigrate(program: Command, seconds: (text: string) => number): void {
  const migrate = program.command('migrate').description("change the structure of databases and of tenants' schemas");
  const file = (): string => program.opts().config;
  const load = () => import('./migrate.js');
  const command = (name: string, description: string) =>
    migrate.command(name).description(description).option('--json', 'print the result as JSON');
  const forTenants = (name: string, description: string) =>
    command(name, description)
      .option('--tenant <name>', 'only this tenant, and the database that it is in')
      .option('--jobs <count>', 'how many tenants to work on at once (default: 4)', jobs);
  const running = (name: string, description: string) =>
    forTenants(name, description).option('--lock-wait <seconds>', 'how long to try for a lock (default: 60)', seconds);

  command('new', 'write an empty migration file')
    .argument('<name>', 'what it does, such as add_invoices')
    .option('--shared', 'put it in shared/ instead of tenant/')
    .option('--dry-run', 'print its path without writing it')
    .action(async (name, options) => (await load()).create(file(), name, options));

  running('up', 'apply the pending migrations, shared ones first')
    .option('--dry-run', 'list them without running them')
    .action(async (options) => (await load()).run(file(), 'up', options));

  running(
    'down',
    'undo the newest tenant migration, for those that have it; shared ones stay, unless tenant/ has no files',
  )
    .option('--shared', 'undo the newest shared migration instead')
    .option('--dry-run', 'list them without undoing them')
    .action(async (options) => (await load()).run(file(), 'down', options));

  forTenants('baseline', 'record the migrations up to a version as applied, and run none')
    .argument('<version>', 'the digits that begin the name of the last file that has run')
    .option('--shared', 'only those in shared/')
    .option('--dry-run', 'list them without recording them')
    .action(async (version, options) => (await load()).markApplied(file(), version, options));

  forTenants('status', 'list what is pending, and files that changed or went after they were applied')
    .option('--check', 'exit 1 if there is any such file')
    .action(async (options) => (await load()).status(file(), options));

  command('snapshot', 'save what the tenant migrations build, for new tenants to start from')
    .option('--dry-run', 'try it without writing the file')
    .action(async (options) => (await load()).snapshot(file(), options));

  forTenants('diff', 'name the tenants whose structure is not what their migrations build').action(async (options) =>
    (await load()).diff(file(), options),
  );
}
