import { Worker } from 'node:worker_threads';
import { LRUCache } from 'lru-cache';
import type { StatementDigest } from './digest.js';

/** A thread runs only compiled code. This path is right from `src` and from `dist`. */
const WORKER_FILE = new URL('../../dist/audit-log/digest-worker.js', import.meta.url);

const MAX_CHARACTERS = 64 * 1024;
const MAX_WAITING_EACH = 200;
const MAX_WAITING_CHARACTERS = 16 * 1024 * 1024;
const DEADLINE_MS = 10_000;

type Result = StatementDigest | undefined;

interface Job {
  readonly sql: string;
  readonly settle: (result: Result) => void;
}

/** Digests statements off the main thread, where a refused text can neither delay nor damage the proxy's parser. */
export class DigestThread {
  readonly #known = new LRUCache<string, Promise<Result>>({
    max: 1000,
    maxSize: 1024 * 1024,
    sizeCalculation: (_, sql) => sql.length,
  });
  /** By sender, in the order of their turns. */
  readonly #waiting = new Map<string, Job[]>();
  #waitingCharacters = 0;
  #worker: Worker | undefined;
  #running: Job | undefined;
  #deadline: NodeJS.Timeout | undefined;
  #closed = false;

  /** Gives nothing for a text that is large or does not parse, or whose sender has too many waiting. */
  digest(sql: string, sender: string): Promise<Result> {
    if (this.#closed || sql === '' || sql.length > MAX_CHARACTERS) return Promise.resolve(undefined);
    const known = this.#known.get(sql);
    if (known) return known;
    const jobs = this.#waiting.get(sender) ?? [];
    const isCrowded = jobs.length > 0 && this.#waitingCharacters > MAX_WAITING_CHARACTERS;
    if (isCrowded || jobs.length >= MAX_WAITING_EACH) return Promise.resolve(undefined);
    const result = new Promise<Result>((settle) => jobs.push({ sql, settle }));
    this.#known.set(sql, result);
    this.#waiting.set(sender, jobs);
    this.#waitingCharacters += sql.length;
    this.#runNext();
    return result;
  }

  /** Texts that still wait get nothing. */
  async close(): Promise<void> {
    this.#closed = true;
    for (const job of [...this.#waiting.values()].flat()) job.settle(undefined);
    this.#waiting.clear();
    await this.#worker?.terminate();
  }

  #runNext(): void {
    const [turn] = this.#waiting;
    if (this.#running || !turn) return;
    const [sender, jobs] = turn;
    this.#running = jobs.shift();
    this.#waiting.delete(sender);
    if (jobs.length > 0) this.#waiting.set(sender, jobs);
    const sql = this.#running?.sql ?? '';
    this.#waitingCharacters -= sql.length;
    try {
      this.#worker ??= this.#spawn();
      this.#worker.postMessage(sql);
      this.#deadline = setTimeout(() => this.#worker?.terminate(), DEADLINE_MS);
    } catch {
      setImmediate(() => this.#finish(undefined));
    }
  }

  #spawn(): Worker {
    return (
      new Worker(WORKER_FILE)
        .on('message', (result: Result) => this.#finish(result))
        // An error is always followed by an exit, which answers the job.
        .on('error', () => {})
        .on('exit', () => {
          this.#worker = undefined;
          this.#finish(undefined);
        })
    );
  }

  #finish(result: Result): void {
    clearTimeout(this.#deadline);
    this.#running?.settle(result);
    this.#running = undefined;
    this.#runNext();
  }
}
