import { setTimeout as sleep } from 'node:timers/promises';

/** Runs one job at a time, with a rest between runs. Everyone who asks meanwhile shares the next run. */
export class Rounds {
  #next: { readonly names: Set<string>; readonly done: Promise<void> } | undefined;
  #rested: Promise<unknown> = Promise.resolve();
  readonly #restMs: number;
  readonly #run: (names: readonly string[]) => Promise<void>;

  /** `run` must not reject. */
  constructor(restMs: number, run: (names: readonly string[]) => Promise<void>) {
    this.#restMs = restMs;
    this.#run = run;
  }

  /** Resolves when a run that began after this call, and was given `name`, has ended. */
  join(name?: string): Promise<void> {
    if (!this.#next) {
      const names = new Set<string>();
      const done = this.#rested.then(() => {
        this.#next = undefined;
        return this.#run([...names]);
      });
      this.#rested = this.#restMs > 0 ? done.then(() => sleep(this.#restMs)) : done;
      this.#next = { names, done };
    }
    if (name !== undefined) this.#next.names.add(name);
    return this.#next.done;
  }
}
