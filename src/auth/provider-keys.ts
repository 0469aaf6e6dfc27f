import { setTimeout as sleep } from 'node:timers/promises';
import { createLocalJWKSet, createRemoteJWKSet, type JWTVerifyGetKey } from 'jose';

const FRESH_MS = 10 * 60_000;
/** How long keys serve without the provider's word that they are still its own. */
const OUTAGE_MS = 24 * 3_600_000;
/** Between fetches, so that forged tokens cannot flood the provider. It is shorter while no login can succeed. */
const PAUSE_MS = { withKeys: 30_000, without: 1000 };
/** How long a fetch may hold up logins that have older keys to fall back on. */
const PATIENCE_MS = 2000;

/** The keys that one URL publishes. A fetch that succeeds replaces them all, and one that fails changes nothing. */
export class ProviderKeys {
  readonly #remote: ReturnType<typeof createRemoteJWKSet>;
  readonly #warn: (cause: string) => void;
  #known: { readonly keys: JWTVerifyGetKey; readonly at: number } | undefined;
  #dueAt = -Infinity;
  #triedAt = -Infinity;
  #fetching: Promise<void> | undefined;
  #patience: Promise<void> | undefined;
  #failure = 'they are too old';

  constructor(url: string, warn: (cause: string) => void) {
    this.#remote = createRemoteJWKSet(new URL(url));
    this.#warn = warn;
  }

  async current(): Promise<JWTVerifyGetKey> {
    if (performance.now() >= this.#dueAt) {
      this.#fetchUnlessPausing();
      await (this.#usable ? this.#patience : this.#fetching);
    }
    const keys = this.#usable;
    if (!keys) throw new Error(this.#failure);
    return keys;
  }

  /** For a token that no key fits, since the provider may have a new one. */
  async newest(): Promise<JWTVerifyGetKey> {
    this.#fetchUnlessPausing();
    await this.#fetching;
    return this.current();
  }

  /** The next login asks the provider. */
  doubt(): void {
    this.#dueAt = this.#triedAt = -Infinity;
  }

  get #usable(): JWTVerifyGetKey | undefined {
    return this.#known && performance.now() - this.#known.at < OUTAGE_MS ? this.#known.keys : undefined;
  }

  #fetchUnlessPausing(): void {
    const pause = this.#usable ? PAUSE_MS.withKeys : PAUSE_MS.without;
    if (this.#fetching || performance.now() - this.#triedAt < pause) return;
    this.#fetching = this.#fetch();
    this.#patience = Promise.race([this.#fetching, sleep(PATIENCE_MS, undefined, { ref: false })]);
  }

  async #fetch(): Promise<void> {
    try {
      await this.#remote.reload();
      this.#known = { keys: createLocalJWKSet(this.#remote.jwks() ?? { keys: [] }), at: performance.now() };
      this.#dueAt = this.#known.at + FRESH_MS;
    } catch (error) {
      this.#failure = (error as Error).message;
      this.#warn(this.#failure);
    }
    this.#triedAt = performance.now();
    this.#fetching = undefined;
  }
}
