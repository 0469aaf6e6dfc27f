import { spawn } from 'node:child_process';
import { once } from 'node:events';

/** As in a user's shell: without the settings and tools that `npm run` lends to this checkout's scripts. */
export const userEnvironment = {
  ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^(npm_|NODE_ENV$|INIT_CWD$)/.test(name))),
  PATH: process.env.PATH.split(':')
    .filter((folder) => !folder.includes('node_modules'))
    .join(':'),
  npm_config_prefer_offline: 'true',
};

/** Resolves to its output, and rejects with that if it fails. */
export async function run([command, ...args]: string[], cwd: string, env = {}): Promise<string> {
  const child = spawn(command, args, { cwd, env: { ...userEnvironment, ...env }, stdio: ['ignore', 'pipe', 'pipe'] });
  let output = '';
  for (const stream of [child.stdout, child.stderr]) stream.setEncoding('utf8').on('data', (text) => (output += text));
  const [status] = await once(child, 'close');
  if (status !== 0) throw new Error(`${command} ${args.join(' ')} exited with ${status}\n${output}`);
  return output;
}
