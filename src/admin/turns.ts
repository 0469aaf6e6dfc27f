import { TenantError } from '../tenants/tenant-error.js';

const MAX_RUNNING = 4;
const MAX_WAITING = 1000;

/** Each change to a tenant opens a few connections outside the pool, so a burst of sign-ups takes turns. */
export class Turns {
  readonly #waiting: (() => void)[] = [];
  #running = 0;

  async take<T>(work: () => Promise<T>): Promise<T> {
    if (this.#waiting.length >= MAX_WAITING) throw new TenantError('busy', 'too many calls are waiting');
    if (this.#running < MAX_RUNNING) this.#running += 1;
    else await new Promise<void>((resolve) => this.#waiting.push(resolve));
    try {
      return await work();
    } finally {
      const next = this.#waiting.shift();
      if (next) next();
      else this.#running -= 1;
    }
  }
}
