import { createHash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { LRUCache } from 'lru-cache';

const FREE_FAILURES = 3;
const FIRST_DELAY_MS = 100;
const LONGEST_DELAY_MS = 2000;
const FORGET_AFTER_MS = 60_000;
const REMEMBERED = 50_000;

/** Spaces out guesses at one login from one address. Nobody is ever locked out. */
export class LoginThrottle {
  readonly #failures = new LRUCache<string, { count: number; nextTry: number }>({
    max: REMEMBERED,
    ttl: FORGET_AFTER_MS,
  });
  /** The last attempt in each queue. */
  readonly #queues = new Map<string, Promise<unknown>>();

  /**
   * Runs `check` in its turn; if it throws, that is a failure. The wait comes before the check, or a guesser could
   * take silence for a no and hang up. A success clears nothing, since it may be a neighbour's.
   */
  async attempt<T>(address: string, login: string, abandoned: AbortSignal, check: () => Promise<T>): Promise<T> {
    const key = createHash('sha256').update(`${address}\0${login}`).digest('base64');
    const run = () => this.#run(key, abandoned, check);
    const attempt = this.#queues.get(key)?.then(run, run) ?? run();
    this.#queues.set(key, attempt);
    try {
      return await attempt;
    } finally {
      if (this.#queues.get(key) === attempt) this.#queues.delete(key);
    }
  }

  async #run<T>(key: string, signal: AbortSignal, check: () => Promise<T>): Promise<T> {
    const { count, nextTry } = this.#failures.get(key) ?? { count: 0, nextTry: 0 };
    if (nextTry > performance.now()) await sleep(nextTry - performance.now(), undefined, { signal });
    signal.throwIfAborted();
    try {
      return await check();
    } catch (error) {
      this.#failures.set(key, { count: count + 1, nextTry: performance.now() + delayAfter(count + 1) });
      throw error;
    }
  }
}

const delayAfter = (failures: number): number =>
  failures <= FREE_FAILURES ? 0 : Math.min(LONGEST_DELAY_MS, FIRST_DELAY_MS * 2 ** (failures - FREE_FAILURES - 1));
