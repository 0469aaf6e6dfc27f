import { userInfo } from 'node:os';
import type { Command } from 'commander';

const AUDITED = new Set([
  ...['create', 'rename', 'suspend', 'resume', 'drop', 'export', 'import', 'move'].map((verb) => `tenant ${verb}`),
  ...['create', 'rotate', 'drop'].map((verb) => `login ${verb}`),
  'migrate up',
  'migrate down',
  'migrate baseline',
  'harden',
  'adopt',
]);

export type EndAudit = (result: 'done' | 'failed') => Promise<void>;

/** Opens `audit_log` before a command changes anything, so that one which cannot be recorded does not run. */
export async function beginAudit(command: Command, file: string): Promise<EndAudit | undefined> {
  const group = command.parent?.parent ? command.parent.name() : undefined;
  const action = [group, command.name()].filter(Boolean).join(' ');
  const { dryRun, undo, tenant, database, login } = command.opts();
  if (dryRun || !AUDITED.has(action)) return undefined;
  const { auditLog: path, logLevel } = (await import('../config/load-config.js')).loadConfig(file);
  if (path === undefined) return undefined;
  const { createLogger } = await import('../telemetry/log.js');
  const { AuditWriter } = await import('../audit-log/audit-writer.js');
  const audit = new AuditWriter({ path, log: createLogger(logLevel, process.stderr) });
  // The argument of `migrate baseline` is a version.
  const [name = tenant, to = database] = group === 'migrate' ? [tenant, ...command.args] : command.args;
  return (result) => {
    const what = group === 'login' ? { login: name, tenant } : { tenant: name, to, login };
    audit.record({ event: 'admin', action: undo ? `${action} --undo` : action, ...what, user: systemUser(), result });
    return audit.close();
  };
}

function systemUser(): string {
  try {
    return userInfo().username;
  } catch {
    // A container's user often has no name.
    return String(process.getuid?.());
  }
}
