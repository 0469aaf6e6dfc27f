import cluster from 'node:cluster';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import type { Logger } from '../../telemetry/log.js';
import { standardOutput } from '../../telemetry/log-output.js';
import { within } from '../../wire/no-answer.js';
import type { Assignment, PrimaryCalls, WorkerCalls } from './calls.js';
import { WorkerChannel } from './channel.js';

const WORKER_FILE = fileURLToPath(new URL('./worker-main.js', import.meta.url));
const FIRST_DELAY_MS = 100;
const LONGEST_DELAY_MS = 5000;
/** A worker that served this long was not crashing in a loop. */
const STEADY_MS = 10_000;
const CANCEL_MS = 10_000;

export interface WorkerProcess {
  readonly index: number;
  readonly channel: WorkerChannel<WorkerCalls>;
  readonly exited: Promise<void>;
  /** It hears no call while loading, and has its config from `starting` on. */
  state: 'loading' | 'starting' | 'serving';
  kill(): void;
}

export interface Employer {
  readonly log: Logger;
  assignment(index: number): Assignment;
  departed(worker: WorkerProcess): void;
  replaced(): void;
}

/** Keeps one process running for each index. */
export class Supervisor {
  readonly #workers = new Map<number, WorkerProcess>();
  readonly #timers = new Set<NodeJS.Timeout>();
  #replacing = false;
  readonly #employer: Employer;

  constructor(employer: Employer) {
    this.#employer = employer;
  }

  /** Those that have been given a config. */
  get assigned(): WorkerProcess[] {
    return [...this.#workers.values()].filter(({ state }) => state !== 'loading');
  }

  get serving(): WorkerProcess[] {
    return this.assigned.filter(({ state }) => state === 'serving');
  }

  /** Rejects with the first failure. */
  async start(count: number): Promise<void> {
    // Workers log through this process. A child that inherited a pipe would set it back to blocking, for all.
    cluster.setupPrimary({ exec: WORKER_FILE, args: [], serialization: 'advanced', silent: true });
    await Promise.all(Array.from({ length: count }, (_, index) => this.#fork(index, 0)));
    this.#replacing = true;
    for (let index = 0; index < count; index++) if (!this.#workers.has(index)) this.#replace(index, 0);
  }

  /** A worker that is still there after `deadline` milliseconds is killed. */
  async stop(how: 'drain' | 'close', deadline: number): Promise<void> {
    this.#replacing = false;
    for (const timer of this.#timers) clearTimeout(timer);
    const stopping = [...this.#workers.values()].map(async (worker) => {
      // It answers by exiting.
      if (worker.state === 'serving') worker.channel.call('stop', how).catch(() => {});
      else worker.kill();
      await within(deadline, worker.exited).catch(worker.kill);
      await worker.exited;
    });
    await Promise.all(stopping);
  }

  /** Resolves when the new worker serves. `failures` counts its short-lived forerunners. */
  #fork(index: number, failures: number): Promise<void> {
    const employer = this.#employer;
    const child = cluster.fork();
    for (const input of [child.process.stdout, child.process.stderr])
      if (input) createInterface({ input }).on('line', (line) => standardOutput.write(`${line}\n`));
    const about = { worker: index, workerPid: child.process.pid };
    let servingSince = Number.POSITIVE_INFINITY;
    const ended = new Promise<string | number>((resolve) => {
      child.on('exit', (status, signal) => resolve(signal ?? status));
      // A process that could not be made never exits.
      child.on('error', ({ message }) => child.process.pid === undefined && resolve(message));
    });

    return new Promise((resolve, reject) => {
      const calls: PrimaryCalls = {
        assignment() {
          worker.state = 'starting';
          worker.channel.call('started').then(serve, (error: unknown) => {
            reject(error);
            worker.kill();
          });
          return employer.assignment(index);
        },
        cancel: async (owner, key) => {
          const found = this.#workers.get(owner);
          return found?.state === 'serving' && within(CANCEL_MS, found.channel.call('cancel', key));
        },
      };
      const serve = () => {
        worker.state = 'serving';
        servingSince = performance.now();
        employer.log.info(about, 'a worker is serving');
        resolve();
      };
      const worker: WorkerProcess = {
        index,
        state: 'loading',
        channel: new WorkerChannel(child, calls),
        kill: () => void child.process.kill('SIGKILL'),
        exited: ended.then((cause) => {
          reject(new Error(`a worker ended while starting (${cause})`));
          this.#workers.delete(index);
          employer.departed(worker);
          if (!this.#replacing) return;
          if (worker.state === 'serving') employer.log.error({ ...about, cause }, 'a worker ended; replacing it');
          this.#replace(index, performance.now() - servingSince > STEADY_MS ? 0 : failures + 1);
        }),
      };
      this.#workers.set(index, worker);
    });
  }

  #replace(index: number, failures: number): void {
    const delay = Math.min(LONGEST_DELAY_MS, FIRST_DELAY_MS * 2 ** failures);
    const timer = setTimeout(() => {
      this.#timers.delete(timer);
      this.#employer.replaced();
      this.#fork(index, failures).catch(({ message }: Error) => {
        if (this.#replacing) this.#employer.log.error({ worker: index, cause: message }, 'a worker could not start');
      });
    }, delay);
    this.#timers.add(timer);
  }
}
