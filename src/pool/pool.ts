import { performance } from 'node:perf_hooks';
import { BehindPooler, POOLER_CAUSE, POOLER_FIX } from '../catalog/pooler-check.js';
import type { Logger } from '../telemetry/log.js';
import type { Endpoint } from '../wire/endpoint.js';
import { isOutage } from '../wire/no-answer.js';
import { SqlError } from '../wire/sql-error.js';
import { type Claim, FairQueue } from './fair-queue.js';
import { IdleServers, type Needs } from './idle-servers.js';
import { IdleWatch } from './idle-watch.js';
import { RoleLogins } from './role-logins.js';
import type { ServerConnection } from './server-connection.js';
import { openSession } from './server-login.js';
import type { SettingValues } from './settings.js';
import { Terminator } from './terminator.js';

/** A client's request for a server connection. Its fields must not change while it waits. */
export interface Borrower extends Needs, Claim {
  /** What a connection that is opened for it starts with, if not the pool's `context`. */
  readonly defaults: SettingValues | undefined;
  granted(server: ServerConnection): void;
  denied(error: SqlError): void;
  /** Called every few milliseconds while it waits. */
  tick(now: number): void;
}

export interface PoolOptions {
  /** Its name under `databases` in the config. */
  readonly name: string;
  readonly size: number;
  readonly idleTimeout: number;
  /** The age past which a connection is not lent again. */
  readonly lifetime: number;
  /** What each connection starts with. */
  readonly context: SettingValues;
  /** The URL's own endpoint. */
  readonly home: () => Endpoint;
  readonly log: Logger;
  /** How it logs in as the URL's role, if that takes more than `openSession`. */
  readonly open?: (endpoint: Endpoint, context: SettingValues) => Promise<ServerConnection>;
}

const TICK_MS = 10;
const SWEEP_MS = 1000;
/** After the server has turned a connection down, how long the pool makes do with those that it has. */
const BACK_OFF_MS = 1000;

/** Lends the connections to one server. Its endpoints share one budget: an idle connection makes way for another's. */
export class Pool {
  readonly terminator: Terminator;
  readonly #roles: RoleLogins;
  readonly #idle = new IdleServers();
  readonly #open = new Set<ServerConnection>();
  readonly #queue = new FairQueue<Borrower>();
  /** The borrowers that a connection is being opened for. One that withdraws leaves its entry, emptied. */
  readonly #opening = new Set<{ borrower: Borrower | undefined }>();
  readonly #sweeper = setInterval(() => this.#sweep(), SWEEP_MS).unref();
  #ticker: NodeJS.Timeout | undefined;
  #dispatching = false;
  #closed = false;
  #silent = false;
  #paused = false;
  #growAfter = 0;
  /** When a connection last came back alive, and when one last failed to open. */
  heardAt = 0;
  failedAt = 0;

  constructor(public options: PoolOptions) {
    this.terminator = new Terminator(options.home, options.log);
    this.#roles = new RoleLogins(options.home);
  }

  get idleCount(): number {
    return this.#idle.size;
  }

  get activeCount(): number {
    return this.#open.size - this.#idle.size;
  }

  get contended(): boolean {
    return !this.#queue.isEmpty;
  }

  /** Whether a claim would have to wait for somebody to give a connection back. */
  isExhaustedFor(claim: Claim): boolean {
    return !this.#queue.hasRoomFor(claim) || (this.#idle.size === 0 && !this.#mayGrow(performance.now()));
  }

  /** Whether a borrower should give this connection back before it starts anything new. */
  wantsBack({ share, retired }: ServerConnection): boolean {
    if (retired || !this.contended) return retired;
    return this.#queue.waitingIn(share ?? '') > 0 || this.#queue.peek(performance.now()) !== undefined;
  }

  waitingIn(share: string): number {
    return this.#queue.waitingIn(share);
  }

  /** Returns a connection if the borrower need not wait for one. */
  borrow(borrower: Borrower, now: number): ServerConnection | undefined {
    // While a connection is idle, those who wait are held back by their own limit, unless they are being served.
    if (this.#idle.size === 0 || this.#dispatching || !this.#queue.hasRoomFor(borrower)) return undefined;
    const server = this.#idle.take(borrower);
    if (server) this.#lend(server, borrower, now);
    return server;
  }

  /** The borrower hears later, never during this call, unless it withdraws. */
  enqueue(borrower: Borrower): void {
    this.#queue.add(borrower);
    this.#startTicking();
    if (this.#idle.size > 0 || this.#open.size < this.options.size) queueMicrotask(() => this.#dispatch());
  }

  withdraw(borrower: Borrower): void {
    this.#queue.remove(borrower);
    for (const opening of this.#opening) if (opening.borrower === borrower) opening.borrower = undefined;
  }

  /** Takes back a connection that is idle and owes nothing, or one that has been closed. */
  giveBack(server: ServerConnection): void {
    const now = performance.now();
    if (server.share !== undefined) this.#queue.takeBack(server.share, server.since, now);
    server.share = undefined;
    server.since = now;
    if (!server.closed) this.heardAt = now;
    if (server.closed || server.retired || this.#closed || this.#paused || this.#open.size > this.options.size)
      this.#discard(server);
    else {
      server.idleWatch ??= new IdleWatch(() => {
        this.#discard(server);
        this.#dispatch();
      });
      server.listener = server.idleWatch;
      this.#idle.add(server);
    }
    this.#dispatch(now);
  }

  /** Closes the connections to an endpoint: the idle ones now, and the others when they come back. */
  retire(endpoint: Endpoint): void {
    for (const server of this.#open) if (server.endpoint === endpoint) this.#retire(server);
  }

  /** While the server is silent, nobody waits for a connection. Those from before may have been cut unseen. */
  noteSilence(silent: boolean): void {
    this.#silent = silent;
    if (silent) for (const server of this.#open) this.#retire(server);
  }

  /** While it is paused, no connection is kept that nobody holds. */
  notePause(paused: boolean): void {
    this.#paused = paused;
    if (paused) for (const server of this.#open) this.#retire(server);
  }

  close(): void {
    this.#closed = true;
    clearInterval(this.#sweeper);
    for (const server of this.#open) server.close();
  }

  #retire(server: ServerConnection): void {
    server.retired = true;
    if (server.share === undefined) this.#discard(server);
  }

  #discard(server: ServerConnection): void {
    server.close();
    this.#open.delete(server);
    this.#idle.remove(server);
  }

  #lend(server: ServerConnection, claim: Claim, now: number): void {
    this.#queue.lend(claim, now);
    server.share = claim.share;
    server.since = now;
    this.#startTicking();
  }

  #dispatch(now = performance.now()): void {
    // A borrower may give its connection back before `granted` returns.
    if (this.#dispatching || this.#closed) return;
    this.#dispatching = true;
    while (this.#idle.size > 0 || this.#mayGrow(now)) {
      const mayConnect = this.#mayGrow(now) || this.#idle.spare(now) !== undefined;
      const borrower = this.#queue.peek(now, mayConnect ? undefined : ({ endpoint }) => this.#idle.has(endpoint));
      if (!borrower) break;
      this.#queue.remove(borrower);
      const server = this.#idle.take(borrower);
      if (server) {
        this.#lend(server, borrower, now);
        borrower.granted(server);
        continue;
      }
      if (this.#roles.isResting(borrower.endpoint, now)) {
        borrower.denied(unreachable(this.options.name));
        continue;
      }
      const spare = this.#mayGrow(now) ? undefined : this.#idle.spare(now);
      if (spare) this.#discard(spare);
      void this.#connectFor(borrower, now);
    }
    this.#dispatching = false;
  }

  #mayGrow(now: number): boolean {
    const total = this.#open.size + this.#opening.size;
    return !this.#silent && total < this.options.size && (now >= this.#growAfter || total === 0);
  }

  async #connectFor(borrower: Borrower, since: number): Promise<void> {
    const { context, name, log, open = openSession } = this.options;
    const { endpoint, share, defaults = context } = borrower;
    const opening: { borrower: Borrower | undefined } = { borrower };
    this.#opening.add(opening);
    this.#queue.lend(borrower, since);
    let refusal: SqlError | undefined;
    let isRolesFault = false;
    const login = endpoint.isTenant ? this.#roles.open(endpoint, defaults) : open(endpoint, defaults);
    const server = await login.catch((error: Error) => {
      if (error instanceof BehindPooler) refusal = new SqlError('08004', POOLER_CAUSE, { hint: POOLER_FIX });
      isRolesFault = endpoint.isTenant === true && !isOutage(error);
      if (!isRolesFault) this.failedAt = performance.now();
      log.error({ database: name, role: endpoint.user, cause: error.message }, 'could not connect to the database');
    });
    this.#opening.delete(opening);
    if (server) {
      Object.assign(server, { share, since });
      this.#open.add(server);
      this.#startTicking();
      if (opening.borrower && !this.#closed) opening.borrower.granted(server);
      else this.giveBack(server);
      return;
    }
    this.#queue.takeBack(share, since, since);
    if (refusal) {
      // The pooler's mode has changed, so the connections made before are no safer.
      this.retire(endpoint);
      opening.borrower?.denied(refusal);
    } else if (!isRolesFault && [...this.#open].some((other) => other.endpoint === endpoint)) {
      this.#growAfter = performance.now() + BACK_OFF_MS;
      if (opening.borrower) this.#queue.add(opening.borrower);
    } else opening.borrower?.denied(unreachable(name));
    this.#dispatch();
  }

  #startTicking(): void {
    this.#ticker ??= setInterval(() => this.#tick(), TICK_MS).unref();
  }

  #tick(): void {
    const now = performance.now();
    for (const server of this.#open) server.listener?.tick?.(now);
    const waiters = [...this.#queue.waiters(), ...[...this.#opening].flatMap(({ borrower }) => borrower ?? [])];
    for (const borrower of waiters) {
      if (!this.#silent) borrower.tick(now);
      else {
        this.withdraw(borrower);
        borrower.denied(unreachable(this.options.name));
      }
    }
    // An idle connection's turn may have ended.
    if (this.contended && this.#idle.size > 0) this.#dispatch(now);
    if ((this.activeCount > 0 || this.contended || this.#opening.size > 0) && !this.#closed) return;
    clearInterval(this.#ticker);
    this.#ticker = undefined;
  }

  #sweep(): void {
    const now = performance.now();
    const { idleTimeout, lifetime } = this.options;
    for (const server of this.#open) {
      const isUnused = server.share === undefined && now - server.since > idleTimeout;
      if (isUnused || now - server.openedAt > lifetime * server.longevity) this.#retire(server);
    }
    this.#dispatch(now);
  }
}

export const unreachable = (database: string) =>
  new SqlError('08006', `the proxy cannot reach database "${database}"`, { hint: "The proxy's log has the cause." });
