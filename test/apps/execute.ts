import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

export const pathOf = (relative) => fileURLToPath(new URL(relative, import.meta.url));

/** Runs a program with none of the user's settings, and returns what it printed. */
export async function execute([program, ...args], cwd, env) {
  const options = { cwd, env: { PATH: '/usr/bin:/bin', LANG: 'C.UTF-8', NO_COLOR: '1', ...env }, timeout: 280_000 };
  const { stdout, stderr } = await promisify(execFile)(program, args, options).catch(({ message, stdout }) => {
    throw new Error(message + stdout);
  });
  return stdout + stderr;
}
