import { Worker } from 'node:worker_threads';
import type { Catalog } from '../catalog/catalog.js';
import { unpack } from './packed-outcome.js';
import type { Outcome } from './plan.js';
import type { PlanReply, PlanRequest } from './plan-worker.js';
import type { Scope } from './scope.js';

/** A thread runs only compiled code. This path is right from `src` and from `dist`. */
const WORKER_FILE = new URL('../../dist/isolation/plan-worker.js', import.meta.url);

/** The heap's limit is only a backstop, for work that takes more than it has asked for. The stack fits `MOST.depth`. */
const RESOURCE_LIMITS = { maxOldGenerationSizeMb: 1024, maxYoungGenerationSizeMb: 24, stackSizeMb: 16 };

/** One thread that plans one text at a time. */
export class PlanThread {
  readonly ended: Promise<void>;
  readonly #grants = new Int32Array(new SharedArrayBuffer(Int32Array.BYTES_PER_ELEMENT));
  readonly #worker = new Worker(WORKER_FILE, { workerData: this.#grants, resourceLimits: RESOURCE_LIMITS });
  readonly #catalogs = new Map<string, Catalog>();
  #job: { readonly grant: (bytes: number) => boolean; readonly settle: (outcome?: Outcome) => void } | undefined;

  constructor() {
    // An error is always followed by an exit.
    this.#worker.on('error', () => {}).on('message', (reply: PlanReply) => this.#hear(reply));
    this.#worker.unref();
    this.ended = new Promise<void>((resolve) => this.#worker.on('exit', () => resolve()));
    void this.ended.then(() => this.#job?.settle());
  }

  /** Undefined if the thread ends first. It waits before each use of memory until `grant` allows it. */
  plan(sql: string, { catalog, ...scope }: Scope, grant: (bytes: number) => boolean): Promise<Outcome | undefined> {
    const { database } = catalog;
    const isKnown = this.#catalogs.get(database) === catalog;
    return new Promise((settle) => {
      this.#worker.postMessage({ sql, scope, database, catalog: isKnown ? undefined : catalog } satisfies PlanRequest);
      this.#worker.ref();
      this.#catalogs.set(database, catalog);
      this.#job = { grant, settle };
    });
  }

  end(): Promise<void> {
    void this.#worker.terminate();
    return this.ended;
  }

  #hear(reply: PlanReply): void {
    if ('outcome' in reply) {
      this.#worker.unref();
      this.#job?.settle(unpack(reply.outcome));
      this.#job = undefined;
    } else if (this.#job?.grant(reply.needs)) {
      Atomics.add(this.#grants, 0, 1);
      Atomics.notify(this.#grants, 0);
    }
  }
}
