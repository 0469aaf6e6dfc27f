import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { PATH } from './programs.mjs';

const LONGEST_RETRY_SECONDS = 8;

/** Runs a pgbench script against a target, and gives its transactions a second. Any failed one is an error. */
export async function pgbench(rig, target, { script, clients, protocol, seconds }) {
  const load = ['--client', clients, '--jobs', 1, '--time', seconds, '--protocol', protocol];
  const address = ['--host', target.host, '--port', target.port, '--username', target.user, target.database];
  const args = ['--no-vacuum', '--file', rig.file(script), '--define', 'fresh=1', ...load, ...address].map(String);
  const env = { PATH, PGPASSWORD: target.password, PGSSLMODE: 'disable', LC_ALL: 'C' };
  const { stdout } = await promisify(execFile)('pgbench', args, { env, timeout: (seconds + 60) * 1_000 });

  // Its logins count against its time, and on a busy machine they can use all of it.
  if (/^number of transactions actually processed: 0$/m.test(stdout) && seconds < LONGEST_RETRY_SECONDS)
    return pgbench(rig, target, { script, clients, protocol, seconds: 2 * seconds });

  const rate = /^tps = ([\d.]+)/m.exec(stdout);
  if (!rate || /^number of failed transactions: [1-9]/m.test(stdout)) throw new Error(`pgbench failed:\n${stdout}`);
  return Number(rate[1]);
}
