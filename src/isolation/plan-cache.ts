import { createHash } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { textBytes } from '../memory/text-bytes.js';
import type { Outcome } from './plan.js';
import type { Scope } from './scope.js';

interface Entry<Value> {
  readonly shelf: Map<string, Entry<Value>>;
  readonly key: string;
  readonly value: Value;
  /** How many entries had been added when it was last marked as used. */
  markedAt: number;
}

/** V8 hashes a longer string by its length alone, so such keys would all collide. */
const LONGEST_KEY = 16_000;
export const BYTES_PER_OBJECT = 100;

/** Values by scope and text, within one budget of bytes. An old scope's entries age out like any others. */
export class ScopedCache<Value> {
  readonly #shelves = new WeakMap<Scope, Map<string, Entry<Value>>>();
  readonly #recency: LRUCache<Entry<Value>, true>;
  #added = 0;

  constructor(maxBytes: number) {
    this.#recency = new LRUCache({
      maxSize: maxBytes,
      // One bulk INSERT must not push out everyone's plans.
      maxEntrySize: Math.ceil(maxBytes / 64),
      dispose: (_, { shelf, key }) => shelf.delete(key),
    });
  }

  admits(bytes: number): boolean {
    return bytes <= this.#recency.maxEntrySize;
  }

  get(text: string, scope: Scope): Value | undefined {
    if (!this.admits(text.length)) return undefined;
    const entry = this.#shelves.get(scope)?.get(keyOf(text));
    // Only an addition evicts, so between two of them one mark is enough.
    if (entry && entry.markedAt !== this.#added) {
      entry.markedAt = this.#added;
      this.#recency.get(entry);
    }
    return entry?.value;
  }

  set(text: string, scope: Scope, value: Value, bytes: number): void {
    if (!this.admits(bytes)) return;
    const shelf = this.#shelves.get(scope) ?? new Map<string, Entry<Value>>();
    this.#shelves.set(scope, shelf);
    const entry = { shelf, key: keyOf(text), value, markedAt: this.#added++ };
    const old = shelf.get(entry.key);
    if (old) this.#recency.delete(old);
    shelf.set(entry.key, entry);
    this.#recency.set(entry, true, { size: bytes });
  }
}

/** Outcomes by scope and exact text. The first one stays, since sessions know a plan by its identity. */
export class PlanCache {
  readonly #outcomes: ScopedCache<Outcome>;

  constructor(maxBytes: number) {
    this.#outcomes = new ScopedCache(maxBytes);
  }

  get(sql: string, scope: Scope): Outcome | undefined {
    return this.#outcomes.get(sql, scope);
  }

  set(sql: string, scope: Scope, outcome: Outcome): void {
    if (!this.get(sql, scope)) this.#outcomes.set(sql, scope, outcome, estimateBytes(sql, outcome));
  }
}

/** No SQL holds a NUL, so a digest cannot be mistaken for a text. */
const keyOf = (sql: string): string =>
  sql.length <= LONGEST_KEY ? sql : `\0${createHash('sha256').update(sql).digest('base64')}`;

export function estimateBytes(sql: string, outcome: Outcome): number {
  let bytes = 8 * BYTES_PER_OBJECT + 3 * textBytes(sql);
  if (outcome.kind === 'batch') bytes += BYTES_PER_OBJECT * outcome.statements.length;
  if (outcome.kind !== 'plan') return bytes;
  bytes += outcome.assumptions?.length ?? 0;
  for (const segment of outcome.segments)
    bytes += BYTES_PER_OBJECT + (segment.kind === 'added' ? segment.text.length : 0);
  return bytes + 2 * BYTES_PER_OBJECT * (outcome.checks.length + outcome.effects.length);
}
