import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, realpathSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import type { Account } from './postgres-account.js';

/**
 * Runs in a process of its own and waits for its input to end, which happens however this process ends, SIGKILL
 * included. The input, if any, is the command that stops whatever runs in the directory.
 */
const JANITOR = `
  const fs = require('node:fs');
  const stop = fs.readFileSync(0, 'utf8');
  if (stop) require('node:child_process').spawnSync(...JSON.parse(stop));
  fs.rmSync(process.argv[1], { recursive: true, force: true, maxRetries: 10 });
`;

export interface ScratchDirectory {
  readonly path: string;
  /** Sets the one command to run before the directory goes. */
  beforeRemoval(command: string, args: readonly string[]): void;
  remove(): Promise<void>;
}

/** A temporary directory within reach of `account`, which never outlives this process. */
export function createScratchDirectory(account: Account): ScratchDirectory {
  const parent = account.uid === undefined || openToAll(realpathSync(tmpdir())) ? tmpdir() : '/tmp';
  const path = mkdtempSync(join(parent, 'partywall-'));
  const janitor = spawn(process.execPath, ['--input-type=commonjs', '--eval', JANITOR, path], {
    detached: true,
    stdio: ['pipe', 'ignore', 'ignore'],
    env: { ...process.env, NODE_OPTIONS: '' },
  });
  const removed = once(janitor, 'exit');
  janitor.unref();
  return {
    path,
    beforeRemoval(command, args) {
      janitor.stdin.write(JSON.stringify([command, args, { ...account, cwd: path }]));
    },
    async remove() {
      janitor.ref();
      janitor.stdin.end();
      await removed;
    },
  };
}

function openToAll(directory: string): boolean {
  const searchable = (statSync(directory).mode & 0o001) !== 0;
  return searchable && (dirname(directory) === directory || openToAll(dirname(directory)));
}
