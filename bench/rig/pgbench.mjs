import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { PATH } from './programs.mjs';

/** Runs a pgbench script against a target, and gives its transactions a second. Any failed one is an error. */
export async function pgbench(rig, target, { script, clients, protocol, seconds }) {
  const load = ['--client', clients, '--jobs', 1, '--time', seconds, '--protocol', protocol];
  const address = ['--host', target.host, '--port', target.port, '--username', target.user, target.database];
  const args = ['--no-vacuum', '--file', rig.file(script), ...load, ...address].map(String);
  const env = { PATH, PGPASSWORD: target.password, PGSSLMODE: 'disable', LC_ALL: 'C' };
  const { stdout } = await promisify(execFile)('pgbench', args, { env, timeout: (seconds + 60) * 1_000 });

  const rate = /^tps = ([\d.]+)/m.exec(stdout);
  if (!rate || /^number of failed transactions: [1-9]/m.test(stdout)) throw new Error(`pgbench failed:\n${stdout}`);
  return Number(rate[1]);
}
