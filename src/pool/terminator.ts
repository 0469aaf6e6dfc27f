import { setTimeout as sleep } from 'node:timers/promises';
import { connectDirectly, describeFailure, endPromptly } from '../catalog/direct-connection.js';
import { rejoinRoles } from '../catalog/role-reset.js';
import { commitOrRollBack } from '../catalog/transaction.js';
import type { Logger } from '../telemetry/log.js';
import type { Endpoint } from '../wire/endpoint.js';
import type { ServerConnection } from './server-connection.js';

const POLL_MS = 20;
const RETRY_MS = 500;
/** A server that cannot be asked for this long may be gone for good, and its places must not stay taken. */
const GIVE_UP_MS = 30_000;

/** Process ids are used again, so a backend is known by its start too. */
export const BACKEND_ID = `pg_catalog.concat(pid, ' ', pg_catalog.date_part('epoch', backend_start)::pg_catalog.numeric)`;

const TERMINATE = `SELECT id, pg_catalog.pg_terminate_backend(pid)
  FROM (SELECT pid, ${BACKEND_ID} AS id FROM pg_catalog.pg_stat_activity) backend WHERE id = ANY ($1)`;

/** Ends backends on one server, since a tenant's function can swallow any cancel. It uses one connection at a time. */
export class Terminator {
  readonly #doomed = new Map<ServerConnection, { readonly since: number; readonly gone: () => void }>();
  readonly #home: () => Endpoint;
  readonly #log: Logger;
  #working: Promise<void> | undefined;

  /** `home` gives the URL's own endpoint, whose role is a member of every tenant's. */
  constructor(home: () => Endpoint, log: Logger) {
    this.#home = home;
    this.#log = log;
  }

  /** Resolves once none is left to end. */
  get done(): Promise<void> {
    return this.#working ?? Promise.resolve();
  }

  /** Resolves once the backend is gone. */
  end(server: ServerConnection): Promise<void> {
    return new Promise((gone) => {
      this.#doomed.set(server, { since: performance.now(), gone });
      this.#working ??= this.#work();
    });
  }

  async #work(): Promise<void> {
    for (let [first] = this.#doomed.keys(); first; [first] = this.#doomed.keys()) {
      await this.#visit(first).catch(async (error: unknown) => {
        this.#log.error({ cause: describeFailure(error) }, "cannot end a tenant's statement");
        await sleep(RETRY_MS, undefined, { ref: false });
        for (const [server, { since }] of this.#doomed)
          if (performance.now() - since > GIVE_UP_MS) this.#forget(server);
      });
    }
    this.#working = undefined;
  }

  async #visit({ host }: ServerConnection): Promise<void> {
    const onHost = () =>
      [...this.#doomed.keys()].filter(({ host: { address, port } }) => address === host.address && port === host.port);
    const client = await connectDirectly({ ...this.#home(), hosts: [host] }, { query_timeout: 5000 });
    try {
      // A few of Postgres's own loops heed no signal, and are waited for.
      let round = 1;
      for (let servers = onHost(); servers.length > 0; servers = onHost()) {
        const [roles, ids] = [servers.map(({ endpoint }) => endpoint.user), servers.map(({ backendId }) => backendId)];
        const { rows } = await commitOrRollBack(client, 'BEGIN', async () => {
          await rejoinRoles(client, roles);
          return client.query<{ id: string }>(TERMINATE, [ids]);
        });
        for (const server of servers) if (!rows.some(({ id }) => id === server.backendId)) this.#forget(server);
        if (rows.length > 0) await sleep(Math.min(POLL_MS * round++, RETRY_MS));
      }
    } finally {
      await endPromptly(client);
    }
  }

  #forget(server: ServerConnection): void {
    this.#doomed.get(server)?.gone();
    this.#doomed.delete(server);
  }
}
