import { performance } from 'node:perf_hooks';
import type { Limits } from '../config/config.js';
import { Refused } from './refused.js';

export const overLimit = (code: string, message: string, key: string) =>
  new Refused('limit', code, message, { hint: `The limit is \`limits.${key}\`, or the tenant's own.` });

export const tooFast = () => overLimit('53400', 'this tenant is sending statements too fast', 'statements_per_second');

/** What one tenant is using of its limits, across all its clients. */
export class TenantUsage {
  connections = 0;
  /** A bucket that holds one second's statements. */
  #allowance = Number.POSITIVE_INFINITY;
  #filledAt = 0;

  checkConnection({ connections }: Limits): void {
    if (this.connections >= connections)
      throw overLimit('53300', 'too many connections for this tenant', 'connections');
  }

  checkRate(limits: Limits): void {
    if (!this.hasRoomFor(1, limits)) throw tooFast();
  }

  hasRoomFor(statements: number, { statementsPerSecond: rate }: Limits): boolean {
    if (rate === Number.POSITIVE_INFINITY) return true;
    const now = performance.now();
    this.#allowance = Math.min(rate, this.#allowance + ((now - this.#filledAt) * rate) / 1000);
    this.#filledAt = now;
    return this.#allowance >= statements;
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
