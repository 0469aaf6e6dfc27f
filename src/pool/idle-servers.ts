import type { Upstream } from '../wire/upstream.js';
import type { ServerConnection } from './server-connection.js';
import type { SettingValues } from './settings.js';

/** What a borrower needs of a connection, and what would save it work. */
export interface Needs {
  readonly upstream: Upstream;
  readonly settings: SettingValues;
  readonly context: SettingValues;
  /** It needs the connection on which it last advanced a sequence, if that is to be had. */
  readonly wantsSequences: boolean;
}

/** A pool's idle connections, the longest idle first. */
export class IdleServers {
  readonly #servers: ServerConnection[] = [];

  get size(): number {
    return this.#servers.length;
  }

  get oldest(): ServerConnection | undefined {
    return this.#servers[0];
  }

  add(server: ServerConnection): void {
    this.#servers.push(server);
  }

  remove(server: ServerConnection): void {
    const index = this.#servers.indexOf(server);
    if (index >= 0) this.#servers.splice(index, 1);
  }

  /** The most recently used that fits best, so that the rest can age and close. */
  take(needs: Needs): ServerConnection | undefined {
    const servers = this.#servers;
    let found = -1;
    for (let index = servers.length - 1; index >= 0; index -= 1) {
      const server = servers[index] as ServerConnection;
      if (server.upstream !== needs.upstream) continue;
      const fits = needs.wantsSequences ? server.sequenceUser === needs : server.isUnder(needs.settings, needs.context);
      if (fits || found < 0) found = index;
      if (fits) break;
    }
    if (found < 0) return undefined;
    return found === servers.length - 1 ? servers.pop() : servers.splice(found, 1)[0];
  }
}
