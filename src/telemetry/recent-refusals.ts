import { LRUCache } from 'lru-cache';
import { shorten } from './shorten.js';

/** Refusals with one tenant, login, code and message, as the client was told the latest. They stay in memory. */
export interface RecentRefusal {
  /** Of the latest, in ISO 8601. */
  readonly time: string;
  /** When the first came, in milliseconds since 1970. */
  readonly since: number;
  readonly count: number;
  readonly login: string;
  readonly tenant: string | undefined;
  readonly code: string;
  readonly reason: string;
  readonly message: string;
  readonly detail: string | undefined;
  readonly hint: string | undefined;
}

const TENANTS_KEPT = 500;
const TENANTS_LISTED = 50;
const GROUPS_EACH = 20;
const LONGEST_TEXT = 500;

const keyOf = ({ tenant, login, code, message }: Pick<RecentRefusal, 'tenant' | 'login' | 'code' | 'message'>) =>
  JSON.stringify([tenant, login, code, message]);

/** Each tenant has room of its own, so a noisy one pushes out only its own. Clients with no tenant share the name ''. */
export class RecentRefusals {
  /** Each tenant's groups, the oldest first. */
  readonly #tenants = new LRUCache<string, Map<string, RecentRefusal>>({ max: TENANTS_KEPT });

  add(given: Omit<RecentRefusal, 'time' | 'since' | 'count'>): void {
    const [detail, hint] = [given.detail, given.hint].map((text) => text && shorten(text, LONGEST_TEXT));
    const refusal = { ...given, message: shorten(given.message, LONGEST_TEXT), detail, hint };
    const groups = this.#tenants.get(refusal.tenant ?? '') ?? new Map<string, RecentRefusal>();
    this.#tenants.set(refusal.tenant ?? '', groups);
    const [key, time] = [keyOf(refusal), new Date().toISOString()];
    const earlier = groups.get(key);
    groups.delete(key);
    groups.set(key, { ...refusal, time, since: earlier?.since ?? Date.now(), count: (earlier?.count ?? 0) + 1 });
    const [oldest = ''] = groups.keys();
    if (groups.size > GROUPS_EACH) groups.delete(oldest);
  }

  /** One tenant's, or those of the tenants that were refused last. The newest first. */
  list(tenant?: string): RecentRefusal[] {
    const names = tenant === undefined ? [...this.#tenants.keys()].slice(0, TENANTS_LISTED) : [tenant];
    return sumRefusals(names.flatMap((name) => [...(this.#tenants.peek(name)?.values() ?? [])].reverse()));
  }

  forget(tenant: string): void {
    this.#tenants.delete(tenant);
  }
}

/** Joins like groups, and puts the newest first. */
export function sumRefusals(groups: readonly RecentRefusal[]): RecentRefusal[] {
  const sums = new Map<string, RecentRefusal>();
  for (const group of [...groups].sort((a, b) => Number(a.time < b.time) - Number(a.time > b.time))) {
    const key = keyOf(group);
    const sum = sums.get(key) ?? { ...group, count: 0 };
    sums.set(key, { ...sum, since: Math.min(sum.since, group.since), count: sum.count + group.count });
  }
  return [...sums.values()];
}
