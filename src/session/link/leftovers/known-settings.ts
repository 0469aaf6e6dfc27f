import { LRUCache } from 'lru-cache';
import type { SettingValues } from '../../../pool/settings.js';
import type { Endpoint } from '../../../wire/endpoint.js';

/** A migration or another proxy may have made a function since. */
const NAMES_LAST_MS = 1000;

const digests = new LRUCache<string, string>({
  maxSize: 8 * 1024 * 1024,
  sizeCalculation: (digest, key) => 200 + 2 * (key.length + digest.length),
});
const byRole = new WeakMap<Endpoint, KnownSettings>();
let roleCount = 0;

/**
 * What one role's sessions have shown of their settings, so that an unchanged one is known by its digest. Roles share
 * none of it, since a tenant's code can falsify it.
 */
export class KnownSettings {
  static of(endpoint: Endpoint): KnownSettings {
    const known = byRole.get(endpoint) ?? new KnownSettings();
    byRole.set(endpoint, known);
    return known;
  }

  /** The built-in settings that the role can change, with commas between. */
  usual = '';
  /** The custom names in its functions. */
  inFunctions: readonly string[] = [];
  readonly #id = ++roleCount;
  #readAt = Number.NEGATIVE_INFINITY;

  get isStale(): boolean {
    return performance.now() - this.#readAt > NAMES_LAST_MS;
  }

  noteNames(usual: readonly string[], inFunctions: readonly string[]): void {
    this.usual = usual.join();
    this.inFunctions = inFunctions;
    this.#readAt = performance.now();
  }

  digestOf(settings: SettingValues, context: SettingValues | undefined): string | undefined {
    return context && digests.get(this.#keyOf(settings, context));
  }

  noteDigest(settings: SettingValues, context: SettingValues, digest: string): void {
    digests.set(this.#keyOf(settings, context), digest);
  }

  #keyOf(settings: SettingValues, context: SettingValues): string {
    return `${this.#id} ${context.values.get('statement_timeout')}${settings.key}`;
  }
}
