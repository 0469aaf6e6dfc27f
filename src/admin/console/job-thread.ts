import { Worker } from 'node:worker_threads';
import { HttpError, type Reply } from '../route.js';
import type { Job } from './job-worker.js';

/** A thread runs only compiled code. This path is right from `src` and from `dist`. */
const WORKER_FILE = new URL('../../../dist/admin/console/job-worker.js', import.meta.url);
const HEAP_MEGABYTES = 1024;

/** Runs one job at a time, each on a fresh thread, so that no text can stall the proxy or break its parser. */
export class JobThread {
  #busy = false;
  readonly #title: string;
  readonly #limitSeconds: number;

  constructor(title: string, limitSeconds: number) {
    this.#title = title;
    this.#limitSeconds = limitSeconds;
  }

  /** `prepare` is called only if the job will run. */
  async run(prepare: () => Job): Promise<Reply> {
    if (this.#busy) throw new HttpError(503, 'busy', `${this.#title} is at work on another request; try again shortly`);
    const job = prepare();
    const worker = new Worker(WORKER_FILE, {
      workerData: job,
      transferList: job.kind === 'explain' ? [job.line.port] : [],
      resourceLimits: { maxOldGenerationSizeMb: HEAP_MEGABYTES },
    });
    this.#busy = true;
    let deadline: NodeJS.Timeout | undefined;
    try {
      const body = await new Promise<string>((resolve, reject) => {
        const fail = (cause: string) => reject(new HttpError(503, 'failed', `${this.#title} stopped: ${cause}`));
        deadline = setTimeout(fail, this.#limitSeconds * 1000, `it took more than ${this.#limitSeconds} s`).unref();
        worker.on('message', resolve).on('error', (error) => fail(error.message));
        worker.on('exit', () => fail('its thread ended')).unref();
      });
      return { status: 200, body, headers: { 'content-type': 'application/json' } };
    } finally {
      clearTimeout(deadline);
      await worker.terminate();
      this.#busy = false;
    }
  }
}
