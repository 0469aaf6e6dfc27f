import { LRUCache } from 'lru-cache';
import type { Pool } from '../../../pool/pool.js';
import type { SettingValues } from '../../../pool/settings.js';
import type { Endpoint } from '../../../wire/endpoint.js';

/** A migration or another proxy may have made a function since. */
const NAMES_LAST_MS = 1000;

/** What one server's sessions have shown of their settings, so that an unchanged one is known by its digest. */
export class KnownSettings {
  static readonly #byPool = new WeakMap<Pool, KnownSettings>();

  static of(pool: Pool): KnownSettings {
    const known = KnownSettings.#byPool.get(pool) ?? new KnownSettings();
    KnownSettings.#byPool.set(pool, known);
    return known;
  }

  /** The built-in settings that any role can change, with commas between. */
  usual = '';
  readonly #digests = new LRUCache<string, string>({
    maxSize: 4 * 1024 * 1024,
    sizeCalculation: (_, key) => 200 + 2 * key.length,
  });
  readonly #inFunctions = new WeakMap<Endpoint, { readonly names: readonly string[]; readonly at: number }>();

  digestOf(settings: SettingValues, context: SettingValues | undefined): string | undefined {
    return context && this.#digests.get(keyOf(settings, context));
  }

  noteDigest(settings: SettingValues, context: SettingValues, digest: string): void {
    this.#digests.set(keyOf(settings, context), digest);
  }

  /** The custom names in a role's functions, unless they must be read again. */
  namesOf(endpoint: Endpoint): readonly string[] | undefined {
    const known = this.#inFunctions.get(endpoint);
    return known && performance.now() - known.at < NAMES_LAST_MS ? known.names : undefined;
  }

  noteNames(endpoint: Endpoint, names: readonly string[]): void {
    this.#inFunctions.set(endpoint, { names, at: performance.now() });
  }
}

const keyOf = (settings: SettingValues, context: SettingValues) =>
  `${context.values.get('statement_timeout')}${settings.key}`;
