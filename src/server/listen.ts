import { once } from 'node:events';
import type { AddressInfo, Server } from 'node:net';
import type { Address } from '../config/config.js';
import type { Logger } from '../telemetry/log.js';

const CAUSES: Readonly<Record<string, string>> = {
  EADDRINUSE: 'the port is in use',
  EACCES: 'permission denied',
  EADDRNOTAVAIL: 'this machine has no such address',
};

/** Returns the port, which is news when the config says 0. `key` is the config key that an error points to. */
export async function listen(server: Server, { host, port }: Address, key: string, log: Logger): Promise<number> {
  try {
    await once(server.listen({ host, port, backlog: 4096 }), 'listening');
  } catch (error) {
    const { code = '', message } = error as NodeJS.ErrnoException;
    throw new Error(`cannot listen on ${host}:${port}: ${CAUSES[code] ?? message}. Change \`${key}\` in the config.`);
  }
  server.on('error', (error) => log.error({ cause: error.message }, 'could not accept a connection'));
  return (server.address() as AddressInfo).port;
}
