import type { Command } from 'commander';

/** A command with subcommands. Each takes `--json`, and one that is a `change` takes `--dry-run` too. */
export function commandGroup(program: Command, name: string, summary: string) {
  const group = program.command(name).description(summary);
  const command = (usage: string, description: string) =>
    group.command(usage).description(description).option('--json', 'print the result as JSON');
  const change = (usage: string, description: string) =>
    command(usage, description).option('--dry-run', 'check everything, and change nothing');
  return { group, command, change };
}
