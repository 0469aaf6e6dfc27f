import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { expect, onTestFinished, vi } from 'vitest';

/** Starts the built command, which `npm test` builds first. It ends with the test at the latest. */
export function startCli(args: string[], { input = '', env = {} } = {}) {
  const child = spawn(resolve('dist/cli/main.js'), args, { env: { ...process.env, ...env } });
  onTestFinished(() => void child.kill('SIGKILL'));
  child.stdin.on('error', () => {}).end(input);

  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr']) child[name].setEncoding('utf8').on('data', (text) => (output[name] += text));
  return {
    child,
    output,
    finished: once(child, 'close').then(([status]) => ({ status, ...output })),
    printed: (text: string) => vi.waitFor(() => expect(output.stdout + output.stderr).toContain(text), 90_000),
  };
}

export const runCli = (args: string[], options = {}) => startCli(args, options).finished;

export function scratchFolder(): string {
  const folder = mkdtempSync(join(tmpdir(), 'cli-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** A valid config file, with `settings` laid over it. */
export function writeConfig(settings = {}): string {
  const file = join(scratchFolder(), 'partywall.yaml');
  const defaults = {
    listen: '127.0.0.1:0',
    http: '127.0.0.1:0',
    databases: { main: { url: 'postgres://127.0.0.1:1/unused' } },
    tenants: { bakery: { id: 1 } },
    logins: { bakery: { password: 'pw', tenant: 'bakery' } },
  };
  writeFileSync(file, JSON.stringify({ ...defaults, ...settings }, null, 2));
  return file;
}
