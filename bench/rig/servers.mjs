import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { postgresAccount } from '../../dist/demo/postgres-account.js';
import { freePort } from '../../dist/demo/scratch-postgres.js';
import { PATH } from './programs.mjs';

const PARTYWALL = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));

/** Runs `partywall serve` in a process of its own. `settings` have the config file's shape. Gives its port. */
export async function startPartywall(rig, settings) {
  return (await runPartywall(rig, settings)).port;
}

/** The same, with the means to disturb it. `launcher` is a command that runs it, and `before` one of its own. */
export async function runPartywall(rig, { poolSize, url = rig.url, launcher = [], before, ...settings }) {
  const port = await freePort();
  const config = {
    listen: `127.0.0.1:${port}`,
    http: '127.0.0.1:0',
    databases: { main: { url, pool_size: poolSize } },
    ...settings,
  };
  const file = rig.file(JSON.stringify(config));
  if (before) execFileSync(process.execPath, [PARTYWALL, before, '--config', file]);
  const [command, ...args] = [...launcher, process.execPath, PARTYWALL, 'serve', '--config', file];
  const start = () => serve(rig, port, command, args);
  const proxy = {
    port,
    child: await start(),
    reload(changes) {
      writeFileSync(file, JSON.stringify({ ...config, ...changes }));
      proxy.child.kill('SIGHUP');
    },
    async killAndRestart() {
      proxy.child.kill('SIGKILL');
      await once(proxy.child, 'close');
      proxy.child = await start();
    },
  };
  return proxy;
}

/** Runs PgBouncer in transaction mode, for the same user as a direct connection has. Gives its port. */
export async function startPgBouncer(rig, { poolSize, secret = rig.direct.password }) {
  const port = await freePort();
  const { direct } = rig;
  const config = `[databases]
${direct.database} = host=127.0.0.1 port=${direct.port}
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = ${port}
unix_socket_dir =
auth_type = scram-sha-256
auth_file = ${rig.file(`"${direct.user}" "${secret}"\n`)}
pool_mode = transaction
max_client_conn = 1000
default_pool_size = ${poolSize}
log_connections = 0
log_disconnections = 0
`;
  // Like Postgres, it will not run as root.
  await serve(rig, port, 'pgbouncer', [rig.file(config)], postgresAccount());
  return port;
}

async function serve(rig, port, command, args, account = {}) {
  const child = spawn(command, args, { ...account, env: { ...process.env, PATH }, stdio: ['ignore', 'pipe', 'pipe'] });
  let output = '';
  for (const stream of [child.stdout, child.stderr]) {
    stream.on('data', (text) => {
      output = (output + text).slice(-2_000);
    });
  }
  await once(child, 'spawn');
  const exited = once(child, 'close');
  rig.onClose(() => child.kill('SIGKILL') && exited);

  const deadline = Date.now() + 60_000;
  while (!(await isListening(port))) {
    if (child.exitCode !== null || Date.now() > deadline) throw new Error(`${command} did not start:\n${output}`);
    await sleep(20);
  }
  return child;
}

async function isListening(port) {
  const socket = connect(port, '127.0.0.1');
  try {
    await once(socket, 'connect');
    return true;
  } catch {
    return false;
  } finally {
    socket.destroy();
  }
}
