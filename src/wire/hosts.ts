/** A URL for each host of `postgres://user@one:5432,two:5433/name`. */
export function splitHosts(url: string): string[] {
  const [, before = '', hosts = '', after = ''] = /^(\w+:\/\/(?:[^/?]*@)?)([^/?]*)(.*)$/s.exec(url) ?? [];
  return hosts.includes(',') ? hosts.split(',').map((host) => before + host + after) : [url];
}

/** The host that was last found to be the primary, for each list of hosts. */
const lastPrimary = new Map<string, string>();

/**
 * Connects to the one host, or to whichever of several is the primary. `connect` must reject, and leave nothing open,
 * if it is asked for a primary and finds a standby.
 */
export async function connectToPrimary<Host extends { readonly host: string; readonly port: number }, Connection>(
  hosts: readonly Host[],
  connect: (host: Host, mustBePrimary: boolean) => Promise<Connection>,
): Promise<Connection> {
  const nameOf = ({ host, port }: Host) => `${host}:${port}`;
  const list = hosts.map(nameOf).join();
  const wasPrimary = (host: Host) => Number(nameOf(host) === lastPrimary.get(list));
  const failures: unknown[] = [];
  for (const host of hosts.toSorted((a, b) => wasPrimary(b) - wasPrimary(a))) {
    try {
      const connection = await connect(host, hosts.length > 1);
      lastPrimary.set(list, nameOf(host));
      return connection;
    } catch (error) {
      failures.push(error);
    }
  }
  throw failures.find((failure) => !(failure instanceof NotPrimary)) ?? failures[0];
}

export class NotPrimary extends Error {
  constructor() {
    super('no host in the URL is a primary');
  }
}
