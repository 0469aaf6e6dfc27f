import type { Endpoint } from '../wire/endpoint.js';
import type { ServerConnection } from './server-connection.js';
import type { SettingValues } from './settings.js';

/** What a borrower needs of a connection, and what would save it work. */
export interface Needs {
  readonly endpoint: Endpoint;
  readonly settings: SettingValues;
  readonly context: SettingValues;
  /** It needs the connection on which it last advanced a sequence, if that is to be had. */
  readonly wantsSequences: boolean;
}

/** A login costs as much as many transactions. So a new one as a tenant's role waits a moment for the tenant's next. */
const TURN_MS = 50;
const PAUSE_MS = 5;

const isInItsTurn = ({ endpoint, openedAt, since }: ServerConnection, now: number) =>
  endpoint.isTenant && now - openedAt < TURN_MS && now - since < PAUSE_MS;

/** A pool's idle connections: a list for each endpoint, the longest idle first. */
export class IdleServers {
  /** Lending may empty a list many times a second, so only `remove` deletes one. */
  readonly #byEndpoint = new Map<Endpoint, ServerConnection[]>();
  #size = 0;

  get size(): number {
    return this.#size;
  }

  has(endpoint: Endpoint): boolean {
    return (this.#byEndpoint.get(endpoint)?.length ?? 0) > 0;
  }

  /** The longest idle that can make way for another endpoint's. */
  spare(now: number): ServerConnection | undefined {
    let oldest: ServerConnection | undefined;
    for (const [first] of this.#byEndpoint.values())
      if (first && !isInItsTurn(first, now) && (!oldest || first.since < oldest.since)) oldest = first;
    return oldest;
  }

  add(server: ServerConnection): void {
    const servers = this.#byEndpoint.get(server.endpoint);
    if (servers) servers.push(server);
    else this.#byEndpoint.set(server.endpoint, [server]);
    this.#size += 1;
  }

  /** Forgets a connection that has been closed, whether it was idle or lent. */
  remove(server: ServerConnection): void {
    const servers = this.#byEndpoint.get(server.endpoint);
    if (!servers) return;
    const index = servers.indexOf(server);
    if (index >= 0) this.#takeAt(servers, index);
    if (servers.length === 0) this.#byEndpoint.delete(server.endpoint);
  }

  /** The most recently used that fits best, so that the rest can age and close. */
  take(needs: Needs): ServerConnection | undefined {
    const servers = this.#byEndpoint.get(needs.endpoint);
    if (!servers?.length) return undefined;
    for (let index = servers.length - 1; index >= 0; index -= 1) {
      const server = servers[index] as ServerConnection;
      const fits = needs.wantsSequences ? server.sequenceUser === needs : server.isUnder(needs.settings, needs.context);
      if (fits) return this.#takeAt(servers, index);
    }
    return this.#takeAt(servers, servers.length - 1);
  }

  #takeAt(servers: ServerConnection[], index: number): ServerConnection | undefined {
    this.#size -= 1;
    return index === servers.length - 1 ? servers.pop() : servers.splice(index, 1)[0];
  }
}
