import type { RecentRefusal } from '../../telemetry/recent-refusals.js';
import type { CostReport } from '../../telemetry/statement-costs.js';

/** Over the time between two samples. */
export interface Rates {
  /** Statements a second. */
  readonly load: number;
  /** The mean, in milliseconds; null when nothing ran. */
  readonly latency: number | null;
  /** Refusals a second. */
  readonly refusals: number;
}

export interface Usage {
  readonly statements: number;
  readonly refusals: number;
  /** Null until there are two samples. */
  readonly rates: Rates | null;
}

export interface TenantView {
  readonly name: string;
  readonly isolation: string;
  readonly database: string;
  readonly state: string;
  /** Null when it has no metric label of its own. */
  readonly usage: Usage | null;
}

export interface PoolView {
  readonly database: string;
  readonly size: number;
  readonly active: number;
  readonly idle: number;
  readonly reachable: boolean;
  readonly paused: boolean;
}

/** What the page polls for. */
export interface Overview {
  /** When the sample was taken, in milliseconds since 1970. */
  readonly time: number;
  readonly draining: boolean;
  readonly total: Usage;
  /** The busiest of those that match the search. */
  readonly tenants: readonly TenantView[];
  readonly matching: number;
  /** Statements of tenants past `metrics.tenant_labels`. */
  readonly unlabelled: number;
  readonly pools: readonly PoolView[];
  readonly clients: Readonly<Record<'active' | 'waiting' | 'idle', number>>;
  readonly refusals: readonly RecentRefusal[];
}

export interface Fact {
  readonly label: string;
  readonly value: string;
  readonly tag?: string | undefined;
}

/** What the page for one tenant polls for. */
export interface TenantReport extends Pick<TenantView, 'state' | 'usage'> {
  readonly placement: readonly Fact[];
  readonly limits: readonly Fact[];
  /** The first of the `loginCount` that can act for it. */
  readonly logins: readonly Fact[];
  readonly loginCount: number;
  readonly refusals: readonly RecentRefusal[];
  readonly costs: CostReport;
}
