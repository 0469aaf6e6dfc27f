import type { Logger } from '../telemetry/log.js';
import { SqlError } from '../wire/sql-error.js';
import type { Upstream } from '../wire/upstream.js';
import { IdleWatch } from './idle-watch.js';
import type { ServerConnection } from './server-connection.js';
import { openServer } from './server-login.js';
import type { Settings } from './settings.js';

/** A client's request for a server connection. */
export interface Borrower {
  /** The settings that it will need. A connection that already has them saves work. */
  readonly settings: Settings;
  readonly context: Settings;
  /** It needs the connection on which it last advanced a sequence, if that is to be had. */
  readonly wantsSequences: boolean;
  granted(server: ServerConnection): void;
  denied(error: SqlError): void;
}

export interface PoolOptions {
  /** The database's name in the config. */
  readonly name: string;
  readonly upstream: Upstream;
  readonly size: number;
  /** What each connection starts with. */
  readonly context: Settings;
  readonly log: Logger;
}

/** How many idle connections are searched for one with the borrower's settings. */
const AFFINITY_SEARCH = 16;
const TICK_MS = 10;

/** Lends the connections to one database. They open on demand. */
export class Pool {
  readonly #options: PoolOptions;
  readonly #idle: ServerConnection[] = [];
  readonly #open = new Set<ServerConnection>();
  readonly #waiting = new Set<Borrower>();
  #opening = 0;
  #dispatching = false;
  #closed = false;
  #ticker: NodeJS.Timeout | undefined;

  constructor(options: PoolOptions) {
    this.#options = options;
  }

  get idleCount(): number {
    return this.#idle.length;
  }

  get activeCount(): number {
    return this.#open.size - this.#idle.length;
  }

  get exhausted(): boolean {
    return this.#idle.length === 0 && this.#open.size + this.#opening >= this.#options.size;
  }

  get contended(): boolean {
    return this.#waiting.size > 0;
  }

  /** Returns a connection at once if it can. Otherwise the borrower hears later, unless it withdraws. */
  borrow(borrower: Borrower): ServerConnection | undefined {
    if (this.#idle.length > 0 && this.#waiting.size === 0) return this.#takeIdle(borrower);
    this.#waiting.add(borrower);
    this.#grow();
    return undefined;
  }

  withdraw(borrower: Borrower): void {
    this.#waiting.delete(borrower);
  }

  /** Takes back a connection that is idle and owes nothing, or one that has been closed. */
  giveBack(server: ServerConnection): void {
    if (server.closed || this.#closed) {
      this.#discard(server);
      return;
    }
    server.listener = new IdleWatch(() => this.#discard(server));
    this.#idle.push(server);
    this.#dispatch();
  }

  close(): void {
    this.#closed = true;
    for (const server of this.#open) server.close();
  }

  #discard(server: ServerConnection): void {
    server.close();
    this.#open.delete(server);
    const index = this.#idle.indexOf(server);
    if (index >= 0) this.#idle.splice(index, 1);
    this.#grow();
  }

  #dispatch(): void {
    // A borrower may give its connection back before `granted` returns.
    if (this.#dispatching || this.#waiting.size === 0) return;
    this.#dispatching = true;
    for (const borrower of this.#waiting) {
      if (this.#idle.length === 0) break;
      this.#waiting.delete(borrower);
      borrower.granted(this.#takeIdle(borrower));
    }
    this.#dispatching = false;
  }

  #takeIdle(borrower: Borrower): ServerConnection {
    const { settings, context } = borrower;
    this.#ticker ??= setInterval(() => this.#tick(), TICK_MS).unref();
    const idle = this.#idle;
    const own = borrower.wantsSequences ? idle.findIndex((server) => server.sequenceUser === borrower) : -1;
    if (own >= 0) return idle.splice(own, 1)[0] as ServerConnection;
    for (let index = idle.length - 1; index >= Math.max(0, idle.length - AFFINITY_SEARCH); index -= 1) {
      const server = idle[index] as ServerConnection;
      if (server.settings?.key !== settings.key || server.context?.key !== context.key) continue;
      idle.copyWithin(index, index + 1).pop();
      return server;
    }
    return idle.pop() as ServerConnection;
  }

  #tick(): void {
    const now = performance.now();
    for (const server of this.#open) server.listener?.tick?.(now);
    if (this.activeCount > 0 && !this.#closed) return;
    clearInterval(this.#ticker);
    this.#ticker = undefined;
  }

  #grow(): void {
    const { size } = this.#options;
    while (!this.#closed && this.#opening < this.#waiting.size && this.#open.size + this.#opening < size) {
      void this.#connect();
    }
  }

  async #connect(): Promise<void> {
    const { upstream, context, name, log } = this.#options;
    this.#opening += 1;
    const server = await openServer(upstream, context).catch((error: Error) => {
      log.error({ database: name, cause: error.message }, 'could not connect to the database');
    });
    this.#opening -= 1;
    if (server) {
      server.context = context;
      this.#open.add(server);
      this.giveBack(server);
    } else if (this.#open.size + this.#opening === 0) {
      const borrowers = [...this.#waiting];
      this.#waiting.clear();
      for (const borrower of borrowers) borrower.denied(unreachable(name));
    }
  }
}

export const unreachable = (database: string) =>
  new SqlError('08006', `the proxy cannot reach database "${database}"`, { hint: "The proxy's log has the cause." });
