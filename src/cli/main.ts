#!/usr/bin/env node
import { createRequire } from 'node:module';
import { Command, CommanderError, InvalidArgumentError, Option } from 'commander';
import { CONNECTION_WAYS } from '../admin/explain/connection-ways.js';
import { beginAudit, type EndAudit } from './audited.js';
import { registerLogin } from './login-commands.js';
import { registerMigrate } from './migrate-commands.js';
import { registerTenant } from './tenant-commands.js';
import { registerTransfer } from './transfer-commands.js';

const FAILURE = 1;
const WRONG_CALL = 2;

const { version, description } = createRequire(import.meta.url)('../../package.json');

const program = new Command('partywall')
  .description(description)
  .version(version)
  .option('-c, --config <file>', 'the config file', 'partywall.yaml')
  .configureHelp({ showGlobalOptions: true })
  .exitOverride();

const configFile = (): string => program.opts().config;

// Each command is loaded only when it runs, so that none waits for another's parser or driver.
program
  .command('demo')
  .description('show the isolation on a scratch Postgres, and stay up for you to try it')
  .option('--once', 'exit after showing it')
  .action(async (options) => (await import('./demo.js')).demo(options));

program
  .command('serve')
  .description('run the proxy')
  .action(async () => (await import('./serve.js')).serve(configFile()));

program
  .command('init')
  .description('read a database and write a starting config')
  .addOption(new Option('--url <url>', "the database's URL").env('DATABASE_URL').makeOptionMandatory())
  .option('--dry-run', 'print the config instead of writing it')
  .option('--tenant-column <name>', 'in place of a guess; one that no table has is for `adopt` to add')
  .action(async (options) => (await import('./init.js')).init(configFile(), options));

program
  .command('check')
  .description('validate the config, without a database')
  .action(async () => (await import('./check.js')).check(configFile()));

program
  .command('doctor')
  .description('name what isolation does not cover in each database, with the fix')
  .option('--timeout <seconds>', "the limit on each query that reads tenants' rows", seconds, 10)
  .option('--json', 'print the findings as JSON')
  .option('--detail [kind]', 'print every finding in full, or those of one kind')
  .addOption(new Option('--sql [database]', 'print only the fixes, as one script').conflicts(['json', 'detail']))
  .action(async (options) => (await import('./doctor.js')).doctor(configFile(), options));

program
  .command('explain')
  .description('print what would be sent to Postgres, and why')
  .argument('<sql>', 'one or more statements, or - for standard input')
  .option('--tenant <name>', 'the tenant that sends it')
  .option('--login <name>', 'the login that sends it, with its role and attributes')
  .addOption(new Option('--by <way>', 'how the connection names the tenant').choices(CONNECTION_WAYS))
  .option('--json', 'print the explanation as JSON')
  .action(async (sql, options) => (await import('./explain.js')).explain(configFile(), sql, options));

program
  .command('harden')
  .description('install the rules in Postgres too, as row-level security and grants')
  .option('--undo', 'remove them')
  .option('--dry-run', 'print the SQL instead of running it')
  .action(async (options) => (await import('./harden.js')).harden(configFile(), options));

program
  .command('adopt')
  .description("make a one-customer database multi-tenant, with its rows as one tenant's")
  .addOption(new Option('--tenant <name>', 'the row tenant that gets the rows').conflicts('undo'))
  .option('--undo', 'restore the structure, while only one tenant has rows')
  .option('--dry-run', 'print the SQL instead of running it')
  .action(async (options, command) => {
    if (options.tenant === undefined && !options.undo) command.error('error: give --tenant <name> or --undo');
    await (await import('./adopt.js')).adopt(configFile(), options);
  });

program
  .command('password')
  .description('make a SCRAM verifier from a password, typed at a prompt or piped in')
  .action(async () => (await import('./password.js')).password());

registerTransfer(registerTenant(program, configFile), configFile);
registerLogin(program, configFile);
registerMigrate(program, seconds);

function seconds(text: string): number {
  const value = Number(text.replace(/s$/, ''));
  if (value >= 0.001 && value <= 86_400) return value;
  throw new InvalidArgumentError('It must be a number of seconds, from 0.001 to 86400.');
}

function report(error: unknown): number {
  // Commander has printed its own message.
  if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : WRONG_CALL;
  const message = (error instanceof Error && error.message) || String(error);
  for (const line of message.split('\n')) console.error(`partywall: ${line}`);
  return FAILURE;
}

process.on('uncaughtException', (error) => process.exit(report(error)));
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  // A reader such as `head` has seen enough. What `serve` writes is a log, which may lose lines.
  if (error.code !== 'EPIPE' && program.args[0] !== 'serve') throw error;
});

let endAudit: EndAudit | undefined;
program.hook('preAction', async (_, command) => {
  endAudit = await beginAudit(command, configFile());
});

try {
  await program.parseAsync();
} catch (error) {
  process.exitCode = report(error);
}
await endAudit?.(process.exitCode ? 'failed' : 'done');
// A start that failed half-way may leave a socket open, which must not keep the process alive.
process.stdout.write('', () => process.stderr.write('', () => process.exit()));
