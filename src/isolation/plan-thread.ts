import { Worker } from 'node:worker_threads';
import type { Catalog } from '../catalog/catalog.js';
import type { Outcome } from './plan.js';
import type { PlanRequest } from './plan-worker.js';
import type { Scope } from './scope.js';

/** A thread runs only compiled code. This path is right from `src` and from `dist`. */
const WORKER_FILE = new URL('../../dist/isolation/plan-worker.js', import.meta.url);

/** What one text may take before its thread is ended. */
const LIMITS = { heapMegabytes: 2048, milliseconds: 60_000 };

interface Job {
  readonly sql: string;
  readonly scope: Scope;
  readonly settle: (outcome: Outcome | undefined) => void;
}

/** Plans large texts off the main thread, one at a time, so that a text that kills the thread fails alone. */
export class PlanThread {
  #thread: { readonly worker: Worker; readonly catalogs: Map<string, Catalog> } | undefined;
  #running: Job | undefined;
  readonly #waiting: Job[] = [];
  #deadline: NodeJS.Timeout | undefined;
  #closed = false;
  readonly #limits: typeof LIMITS;

  constructor(limits = LIMITS) {
    this.#limits = limits;
  }

  /** Undefined if the thread died or was closed first. */
  plan(sql: string, scope: Scope): Promise<Outcome | undefined> {
    if (this.#closed) return Promise.resolve(undefined);
    return new Promise((settle) => {
      // Shortest first, so that one tenant's queue of bulk loads does not hold up another's long query.
      const longer = this.#waiting.findIndex((job) => job.sql.length > 2 * sql.length);
      this.#waiting.splice(longer < 0 ? this.#waiting.length : longer, 0, { sql, scope, settle });
      this.#runNext();
    });
  }

  async close(): Promise<void> {
    this.#closed = true;
    for (const job of this.#waiting.splice(0)) job.settle(undefined);
    await this.#thread?.worker.terminate();
  }

  #runNext(): void {
    if (this.#running) return;
    this.#running = this.#waiting.shift();
    if (!this.#running) {
      this.#thread?.worker.unref();
      return;
    }
    try {
      this.#send(this.#running);
    } catch {
      this.#finish(undefined);
    }
  }

  #send({ sql, scope: { catalog, ...scope } }: Job): void {
    this.#thread ??= { worker: this.#spawn(), catalogs: new Map() };
    const { worker, catalogs } = this.#thread;
    const { database } = catalog;
    const request: PlanRequest = {
      sql,
      scope,
      database,
      catalog: catalogs.get(database) === catalog ? undefined : catalog,
    };
    worker.ref();
    worker.postMessage(request);
    catalogs.set(database, catalog);
    this.#deadline = setTimeout(() => worker.terminate(), this.#limits.milliseconds);
  }

  #spawn(): Worker {
    const worker = new Worker(WORKER_FILE, { resourceLimits: { maxOldGenerationSizeMb: this.#limits.heapMegabytes } });
    worker.on('message', (outcome: Outcome) => this.#finish(outcome));
    // An error is always followed by an exit, which answers the job.
    worker.on('error', () => {});
    worker.on('exit', () => {
      this.#thread = undefined;
      this.#finish(undefined);
    });
    return worker;
  }

  #finish(outcome: Outcome | undefined): void {
    clearTimeout(this.#deadline);
    this.#running?.settle(outcome);
    this.#running = undefined;
    this.#runNext();
  }
}
