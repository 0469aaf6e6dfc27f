import { spawnSync } from 'node:child_process';
import { delimiter } from 'node:path';

/** Debian puts pgbouncer in /usr/sbin, which is not on an ordinary user's path. */
export const PATH = [process.env.PG_BIN, process.env.PATH, '/usr/sbin'].filter(Boolean).join(delimiter);

const HOW_TO_INSTALL = {
  pgbench: '`apt install postgresql` or `brew install postgresql`',
  pgbouncer: '`apt install pgbouncer` or `brew install pgbouncer`',
  prlimit: '`apt install util-linux`',
};

export class MissingProgram extends Error {}

/** The first line of each program's `--version`. */
export function versionsOf(programs) {
  const results = programs.map((name) => ({
    name,
    ...spawnSync(name, ['--version'], { encoding: 'utf8', env: { PATH } }),
  }));
  const advice = results
    .filter(({ status }) => status !== 0)
    .map(({ name }) => `The benchmark needs ${name}. Install it with ${HOW_TO_INSTALL[name]}.`);
  if (advice.length > 0) throw new MissingProgram(advice.join('\n'));
  return results.map(({ stdout }) => stdout.split('\n')[0]);
}
