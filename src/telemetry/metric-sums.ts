import { AggregatorRegistry } from 'prom-client';
import type { MetricsSnapshot } from './metrics.js';
import { NO_TENANT, OTHER_TENANTS } from './prometheus.js';

/** Adds up the figures of processes that come and go. No counter falls, and tenants' labels stay bounded. */
export class MetricSums<Source> {
  readonly #latest = new Map<Source, MetricsSnapshot>();
  readonly #labelled = new Set<string>();
  #departed: MetricsSnapshot = [];
  readonly #tenantLabels: number;

  constructor(tenantLabels: number) {
    this.#tenantLabels = tenantLabels;
  }

  /** The tenants that have a label, once there is no room for more. */
  get finalLabels(): ReadonlySet<string> | undefined {
    return this.#labelled.size >= this.#tenantLabels ? this.#labelled : undefined;
  }

  update(source: Source, snapshot: MetricsSnapshot): void {
    for (const { values } of snapshot)
      for (const { labels } of values) if (labels.tenant !== undefined) labels.tenant = this.#label(`${labels.tenant}`);
    this.#latest.set(source, snapshot);
  }

  /** Keeps the source's last counts, and drops its gauges. */
  retire(source: Source): void {
    const counts = this.#latest.get(source)?.filter(({ type }) => String(type) !== 'gauge') ?? [];
    this.#latest.delete(source);
    this.#departed = sum([this.#departed, counts]);
  }

  total(own: MetricsSnapshot): MetricsSnapshot {
    return sum([own, this.#departed, ...this.#latest.values()]);
  }

  #label(tenant: string): string {
    if (tenant === NO_TENANT || tenant === OTHER_TENANTS) return tenant;
    if (!this.finalLabels) this.#labelled.add(tenant);
    return this.#labelled.has(tenant) ? tenant : OTHER_TENANTS;
  }
}

/** An aggregated registry's metrics hold their values, and so can be read without waiting. */
function sum(snapshots: MetricsSnapshot[]): MetricsSnapshot {
  const metrics = AggregatorRegistry.aggregate(snapshots).getMetricsAsArray() as unknown as MetricsSnapshot;
  return metrics.map(
    ({ name, help, type, aggregator, values }) => ({ name, help, type, aggregator, values }) as MetricsSnapshot[number],
  );
}
