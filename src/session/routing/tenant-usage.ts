import { performance } from 'node:perf_hooks';
import type { Limits } from '../../config/config.js';
import { Refused } from '../refused.js';

export const overLimit = (code: string, message: string, key: string) =>
  new Refused('limit', code, message, { hint: `The limit is \`limits.${key}\`, or the tenant's own.` });

/** What one tenant is using of its limits, across all its clients. */
export class TenantUsage {
  connections = 0;
  /** A bucket that holds one second's statements. A Query of several can overdraw it. */
  #allowance = Number.POSITIVE_INFINITY;
  #filledAt = 0;

  checkConnection({ connections }: Limits): void {
    if (this.connections >= connections)
      throw overLimit('53300', 'too many connections for this tenant', 'connections');
  }

  checkRate({ statementsPerSecond: rate }: Limits): void {
    if (rate === Number.POSITIVE_INFINITY) return;
    const now = performance.now();
    this.#allowance = Math.min(rate, this.#allowance + ((now - this.#filledAt) * rate) / 1000);
    this.#filledAt = now;
    if (this.#allowance < 1)
      throw overLimit('53400', 'this tenant is sending statements too fast', 'statements_per_second');
  }

  spend(): void {
    this.#allowance -= 1;
  }

  /** For a statement that is to be sent again. */
  refund(): void {
    this.#allowance += 1;
  }
}

export class Usages {
  readonly #byTenant = new Map<string, TenantUsage>();

  of(tenant: string): TenantUsage {
    const usage = this.#byTenant.get(tenant) ?? new TenantUsage();
    this.#byTenant.set(tenant, usage);
    return usage;
  }
}
