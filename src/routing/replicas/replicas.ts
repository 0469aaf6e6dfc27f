import { performance } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import { describeFailure } from '../../catalog/direct-connection.js';
import type { PoolOptions } from '../../pool/pool.js';
import type { Endpoint } from '../../wire/endpoint.js';
import { within } from '../../wire/no-answer.js';
import { PrimaryLog } from './primary-log.js';
import { Replica } from './replica.js';

/** How long a read waits for a replica that answers, but is behind, and for one that does not answer. */
const CATCH_UP_MS = 10;
const ANSWER_MS = 250;
/** Reads stay away from a replica that has been behind for this long, and for as long again before they ask anew. */
const LAGGING_MS = 50;

/** The replicas of one entry under `databases`. With none, it opens no connection. */
export class Replicas {
  #current: readonly Replica[] = [];
  readonly #byUrl = new Map<string, Replica>();
  /** Those that a reload has removed. Each closes when its last transaction ends. */
  readonly #retired = new Set<Replica>();
  readonly #primary: PrimaryLog;
  #failure: string | undefined;
  #isPaused = false;

  constructor({ home, log, name: database }: PoolOptions) {
    this.#primary = new PrimaryLog(
      home,
      (mark) => {
        this.#failure = undefined;
        for (const replica of this.#current) replica.marked(mark);
      },
      (error) => {
        const cause = describeFailure(error);
        if (cause !== this.#failure) log.warn({ database, cause }, "cannot ask the primary for its log's position");
        this.#failure = cause;
      },
    );
  }

  get all(): readonly Replica[] {
    return this.#current;
  }

  get isBusy(): boolean {
    return [...this.#current, ...this.#retired].some(({ pool }) => pool.activeCount > 0 || pool.contended);
  }

  /** `options` are those of the primary's pool. */
  reconfigure(urls: readonly string[], options: PoolOptions): void {
    for (const [url, replica] of this.#byUrl) {
      if (urls.includes(url)) continue;
      this.#byUrl.delete(url);
      this.#retired.add(replica);
      replica.probe.suspend();
      replica.pool.noteSilence(true);
    }
    for (const url of urls) if (!this.#byUrl.has(url)) this.#byUrl.set(url, new Replica(url, this.#primary, options));
    this.#current = [...this.#byUrl.values()];
    const { size, idleTimeout, lifetime } = options;
    for (const { pool } of this.#current) pool.options = { ...pool.options, size, idleTimeout, lifetime };
    if (urls.length === 0) this.#primary.probe.hangUp();
    this.notePause(this.#isPaused);
    this.poll();
  }

  /** While the database is paused, no connection is kept. */
  notePause(paused: boolean): void {
    this.#isPaused = paused;
    for (const { probe } of [this.#primary, ...this.#current]) probe.suspend(paused);
    for (const { pool } of this.#current) pool.notePause(paused);
  }

  poll(): void {
    for (const replica of this.#retired)
      if (replica.pool.activeCount === 0 && this.#retired.delete(replica)) replica.close();
    if (this.#current.length > 0) void this.#primary.probe.ask();
    for (const { probe } of this.#current) void probe.ask();
  }

  /** Those that can take a read of this endpoint's database, however far behind they are. */
  serving(endpoint: Endpoint): Replica[] {
    const now = performance.now();
    return this.#current.filter((replica) => replica.serves(endpoint, now));
  }

  /** Gives these a moment to be found fresh as of `time`. Undefined if none is worth the wait. */
  catchUp(replicas: readonly Replica[], time: number): Promise<unknown> | undefined {
    const now = performance.now();
    const answers = ({ probe }: Replica | PrimaryLog) => now - probe.busySince < ANSWER_MS;
    const hopeful = replicas.filter(
      (replica) => answers(replica) && (replica.lag < LAGGING_MS || now - replica.askedAt > LAGGING_MS),
    );
    if (hopeful.length === 0 || !answers(this.#primary)) return undefined;
    return within(ANSWER_MS, this.#follow(hopeful, time)).catch(() => {});
  }

  close(): void {
    this.#primary.probe.suspend();
    for (const replica of [...this.#current, ...this.#retired]) replica.close();
  }

  async #follow(replicas: readonly Replica[], time: number): Promise<void> {
    if ((this.#primary.latest?.sentAt ?? time - 1) < time) await this.#primary.probe.ask();
    const until = performance.now() + CATCH_UP_MS;
    const isFound = () => replicas.some(({ freshAsOf }) => freshAsOf >= time);
    while (!isFound()) {
      await Promise.race(replicas.map(({ probe }) => probe.ask()));
      if (isFound() || performance.now() > until || replicas.every(({ lag }) => lag >= LAGGING_MS)) return;
      await sleep(1);
    }
  }
}
