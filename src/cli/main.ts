#!/usr/bin/env node
import { createRequire } from 'node:module';
import { Command, CommanderError } from 'commander';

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
  .description('show the isolation on an embedded Postgres, and stay up for you to try it')
  .option('--once', 'exit after showing it')
  .action(async (options) => (await import('./demo.js')).demo(options));

program
  .command('serve')
  .description('run the proxy')
  .action(async () => (await import('./serve.js')).serve(configFile()));

program
  .command('check')
  .description('validate the config, without a database')
  .action(async () => (await import('./check.js')).check(configFile()));

program
  .command('password')
  .description('make a SCRAM verifier from a password, typed at a prompt or piped in')
  .action(async () => (await import('./password.js')).password());

function report(error: unknown): number {
  // Commander has printed its own message.
  if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : WRONG_CALL;
  const message = (error instanceof Error && error.message) || String(error);
  for (const line of message.split('\n')) console.error(`partywall: ${line}`);
  return FAILURE;
}

process.on('uncaughtException', (error) => process.exit(report(error)));
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  // A reader such as `head` has seen enough.
  if (error.code !== 'EPIPE') throw error;
});

try {
  await program.parseAsync();
} catch (error) {
  process.exitCode = report(error);
}
// A start that failed half-way may leave a socket open, which must not keep the process alive.
process.stdout.write('', () => process.stderr.write('', () => process.exit()));
