import { createHash } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import type { Outcome } from './plan.js';
import type { Scope } from './scope.js';

interface Entry {
  readonly shelf: Map<string, Entry>;
  readonly key: string;
  readonly outcome: Outcome;
}

/** V8 hashes a longer string by its length alone, so such keys would all collide. */
const LONGEST_KEY = 16_000;
const BYTES_PER_OBJECT = 100;

/** Outcomes by scope and text, within one budget of bytes. An old scope's entries age out like any others. */
export class PlanCache {
  private readonly shelves = new WeakMap<Scope, Map<string, Entry>>();
  private readonly recency: LRUCache<Entry, true>;

  constructor(maxBytes: number) {
    this.recency = new LRUCache({
      maxSize: maxBytes,
      // One bulk INSERT must not push out everyone's plans.
      maxEntrySize: Math.ceil(maxBytes / 64),
      dispose: (_, { shelf, key }) => shelf.delete(key),
    });
  }

  get(sql: string, scope: Scope): Outcome | undefined {
    if (sql.length > this.recency.maxEntrySize) return undefined;
    const entry = this.shelves.get(scope)?.get(keyOf(sql));
    if (entry) this.recency.get(entry);
    return entry?.outcome;
  }

  set(sql: string, scope: Scope, outcome: Outcome): void {
    const size = estimateBytes(sql, outcome);
    if (size > this.recency.maxEntrySize) return;
    const shelf = this.shelves.get(scope) ?? new Map<string, Entry>();
    this.shelves.set(scope, shelf);
    const entry = { shelf, key: keyOf(sql), outcome };
    if (shelf.has(entry.key)) return;
    shelf.set(entry.key, entry);
    this.recency.set(entry, true, { size });
  }
}

/** No SQL holds a NUL, so a digest cannot be mistaken for a text. */
const keyOf = (sql: string): string =>
  sql.length <= LONGEST_KEY ? sql : `\0${createHash('sha256').update(sql).digest('base64')}`;

function estimateBytes(sql: string, outcome: Outcome): number {
  let bytes = 8 * BYTES_PER_OBJECT + 4 * sql.length;
  if (outcome.kind === 'batch') bytes += BYTES_PER_OBJECT * outcome.statements.length;
  if (outcome.kind !== 'plan') return bytes;
  for (const segment of outcome.segments)
    bytes += BYTES_PER_OBJECT + (segment.kind === 'added' ? segment.text.length : 0);
  return bytes + 2 * BYTES_PER_OBJECT * (outcome.checks.length + outcome.effects.length);
}
