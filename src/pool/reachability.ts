import { performance } from 'node:perf_hooks';
import { within } from '../wire/no-answer.js';
import { SqlError } from '../wire/sql-error.js';

/** A server from which nothing has been heard for this long is tried with a login. */
const QUIET_MS = 1500;
const PATIENCE_MS = 2500;
/** A login that fails sooner was turned down, and did not time out. */
const PROMPT_MS = 900;
/** A login that outlasts our patience goes on, since the server may be only slow. */
const MAX_LOGINS = 4;

export interface Watched {
  /** Logs in as the pool does, and hangs up. */
  logIn(): Promise<unknown>;
  /** When any connection last got an answer. */
  heardAt(): number;
  changed(state: ServerState, cause: string | undefined): void;
}

/** `refusing`: it, or its host, turns logins down. `silent`: no connection, old or new, gets an answer. */
export type ServerState = 'up' | 'refusing' | 'silent';

/** Tells a server that is away from one that is busy, by logging in whenever there is doubt. */
export class Reachability {
  #state: ServerState = 'up';
  #loggedInAt = performance.now();
  #checking = false;
  #logins = 0;
  readonly #watched: Watched;

  constructor(watched: Watched) {
    this.#watched = watched;
  }

  get state(): ServerState {
    return this.#state;
  }

  /** Called a few times a second. `loginsFailedAt` is when the pool last failed to connect. */
  tick(now: number, loginsFailedAt: number): void {
    const isQuiet = now - Math.max(this.#loggedInAt, this.#watched.heardAt()) > QUIET_MS;
    if (isQuiet || this.#state !== 'up' || loginsFailedAt > this.#loggedInAt) void this.#check();
  }

  /** Checks, unless a login has succeeded in the last `ms`. */
  renew(ms: number): void {
    if (performance.now() - this.#loggedInAt > ms) void this.#check();
  }

  /** Rejects unless a login succeeds now. */
  confirm(): Promise<void> {
    return within(PATIENCE_MS * MAX_LOGINS, this.#logIn());
  }

  async #check(): Promise<void> {
    if (this.#checking || this.#logins >= MAX_LOGINS) return;
    const began = performance.now();
    this.#checking = true;
    await within(PATIENCE_MS, this.#logIn()).catch((error: Error) => {
      if (this.#loggedInAt > began) return;
      const isAnswer = error instanceof SqlError || performance.now() - began < PROMPT_MS;
      this.#enter(isAnswer || this.#watched.heardAt() > began ? 'refusing' : 'silent', error.message);
    });
    this.#checking = false;
  }

  async #logIn(): Promise<void> {
    this.#logins += 1;
    try {
      await this.#watched.logIn();
      this.#loggedInAt = performance.now();
      this.#enter('up');
    } finally {
      this.#logins -= 1;
    }
  }

  #enter(state: ServerState, cause?: string): void {
    if (state === this.#state) return;
    this.#state = state;
    this.#watched.changed(state, cause);
  }
}
