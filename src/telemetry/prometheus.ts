import { type Aggregator, AggregatorRegistry, Counter, Gauge, Registry } from 'prom-client';
import type { Gauges, Metrics, MetricsSnapshot, ReadOutcome, TenantMeter, TimeoutKind } from './metrics.js';
import { processMetrics } from './process-metrics.js';
import { Timings } from './timings.js';

/** No tenant can have these names, since `pg_…` is reserved. */
export const NO_TENANT = 'pg_none';
export const OTHER_TENANTS = 'pg_other';

type Sample = readonly [labels: Record<string, string>, value: number];

/** Counting touches only plain numbers. prom-client reads them at each scrape. */
export function createMetrics(tenantLabels: number): Metrics {
  return new PrometheusMetrics(tenantLabels);
}

/** Metrics whose readers see this process's figures as `combine` joins them with other processes'. */
export function createCombinedMetrics(combine: (own: MetricsSnapshot) => Promise<MetricsSnapshot>): Metrics {
  return new (class extends PrometheusMetrics {
    override snapshot = async () => combine(await super.snapshot());
    override render = async () => AggregatorRegistry.aggregate([await this.snapshot()]).metrics();
  })(0);
}

class Meter implements TenantMeter {
  statements = 0;
  serverSeconds = 0;
  rows = 0;
  bytesOut = 0;
  bytesIn = 0;
  readonly refusals = new Map<string, number>();
  readonly timeouts = new Map<string, number>();
  readonly #durations: Timings;

  constructor(
    readonly tenant: string,
    durations: Timings,
  ) {
    this.#durations = durations;
  }

  statement(seconds: number): void {
    this.statements += 1;
    this.serverSeconds += seconds;
    this.#durations.observe(seconds);
  }

  returned(rows: number, bytes: number): void {
    this.rows += rows;
    this.bytesOut += bytes;
  }

  received(bytes: number): void {
    this.bytesIn += bytes;
  }

  refusal(reason: string): void {
    this.refusals.set(reason, (this.refusals.get(reason) ?? 0) + 1);
  }

  timeout(kind: TimeoutKind): void {
    this.timeouts.set(kind, (this.timeouts.get(kind) ?? 0) + 1);
  }

  add(other: Meter): void {
    for (const sum of ['statements', 'serverSeconds', 'rows', 'bytesOut', 'bytesIn'] as const) this[sum] += other[sum];
    for (const tally of ['refusals', 'timeouts'] as const)
      for (const [key, count] of other[tally]) this[tally].set(key, (this[tally].get(key) ?? 0) + count);
  }
}

class PrometheusMetrics implements Metrics {
  readonly #registry = Registry.merge([processMetrics()]);
  readonly contentType = this.#registry.contentType;
  readonly #durations = new Timings();
  readonly #poolWaits = new Timings();
  readonly #planningWaits = new Timings();
  readonly #labelled = new Map<string, Meter>();
  readonly #none = new Meter(NO_TENANT, this.#durations);
  readonly #others = new Meter(OTHER_TENANTS, this.#durations);
  readonly #logins = { accepted: 0, rejected: 0 };
  readonly #reloads = { applied: 0, failed: 0 };
  readonly #reads = new Map<string, Map<ReadOutcome, number>>();
  #cacheHits = 0;
  #cacheMisses = 0;
  #workerRestarts = 0;
  #stuckMoves = 0;
  #gauges: Gauges | undefined;
  #shown: ReadonlySet<string> | undefined;
  readonly #tenantLabels: number;

  constructor(tenantLabels: number) {
    this.#tenantLabels = tenantLabels;
    this.#counter('statements_total', 'Statements run', ['tenant'], () =>
      this.#meters().map(({ tenant, statements }) => [{ tenant }, statements]),
    );
    this.#counter('refusals_total', 'Statements that the proxy refused', ['tenant', 'reason'], () =>
      this.#meters().flatMap(({ tenant, refusals }) => samplesBy('reason', refusals, { tenant })),
    );
    this.#counter('timeouts_total', 'Timeouts that struck', ['tenant', 'kind'], () =>
      this.#meters().flatMap(({ tenant, timeouts }) => samplesBy('kind', timeouts, { tenant })),
    );
    this.#counter('rows_total', 'Rows sent to clients', ['tenant'], () =>
      this.#meters().map(({ tenant, rows }) => [{ tenant }, rows]),
    );
    this.#counter('bytes_total', 'Bytes of messages from clients, and of rows to them', ['tenant', 'direction'], () =>
      this.#meters().flatMap(({ tenant, bytesIn, bytesOut }) =>
        samplesBy('direction', Object.entries({ in: bytesIn, out: bytesOut }), { tenant }),
      ),
    );
    this.#counter('server_seconds_total', 'Time that Postgres spent on statements', ['tenant'], () =>
      this.#meters().map(({ tenant, serverSeconds }) => [{ tenant }, serverSeconds]),
    );
    this.#counter('config_reloads_total', 'Attempts to reload the config', ['result'], () =>
      samplesBy('result', Object.entries(this.#reloads)),
    );
    this.#counter('logins_total', 'Attempts to log in', ['result'], () =>
      samplesBy('result', Object.entries(this.#logins)),
    );
    this.#counter('plan_cache_hits_total', 'Texts whose plan was cached', [], () => [[{}, this.#cacheHits]]);
    this.#counter('plan_cache_misses_total', 'Texts that had to be planned', [], () => [[{}, this.#cacheMisses]]);
    this.#counter('worker_restarts_total', 'Workers started in place of one that ended', [], () => [
      [{}, this.#workerRestarts],
    ]);
    this.#gauge('stuck_moves', 'Moves that were cut short, and cannot be cleared up', [], () => [
      [{}, this.#stuckMoves],
    ]);
    this.#gauge('client_connections', 'Connections from clients', ['state'], () =>
      samplesBy('state', Object.entries(this.#gauges?.clients() ?? {})),
    );
    this.#gauge('server_connections', 'Pooled connections to Postgres', ['database', 'state'], () =>
      (this.#gauges?.servers() ?? []).map(({ database, state, count }) => [{ database, state }, count]),
    );
    const byDatabase = (fact: 'reachability' | 'paused') => (): Sample[] =>
      [...(this.#gauges?.[fact]?.() ?? [])].map(([database, holds]) => [{ database }, Number(holds)]);
    this.#gauge(
      'database_up',
      'Whether the pool can serve a database',
      ['database'],
      byDatabase('reachability'),
      'min',
    );
    this.#gauge('database_paused', 'Whether a database is paused', ['database'], byDatabase('paused'), 'max');
    const byReplica = (figure: 'up' | 'lagSeconds' | 'connections') => (): Sample[] =>
      (this.#gauges?.replicas?.() ?? []).map(({ database, replica, ...all }) => [{ database, replica }, all[figure]]);
    const replica = ['database', 'replica'];
    this.#gauge('replica_up', 'Whether a replica can take reads', replica, byReplica('up'), 'min');
    this.#gauge(
      'replica_lag_seconds',
      'How long a replica has lacked a commit',
      replica,
      byReplica('lagSeconds'),
      'max',
    );
    this.#gauge('replica_connections', 'Pooled connections to a replica', replica, byReplica('connections'));
    this.#counter('replica_reads_total', 'Where reads that suit a replica ran', ['database', 'server', 'cause'], () =>
      [...this.#reads].flatMap(([database, counts]) =>
        [...counts].map(([cause, count]): Sample => {
          return [cause === 'replica' ? { database, server: cause } : { database, server: 'primary', cause }, count];
        }),
      ),
    );
    this.#gauge('planning_queue', 'Large statements that wait for a planning thread, or have one', ['state'], () =>
      samplesBy('state', Object.entries(this.#gauges?.planning() ?? {})),
    );
    this.#planningWaits.register(this.#registry, 'partywall_planning_wait_seconds', 'Time spent waiting to be planned');
    this.#gauge('memory_bytes', 'What the proxy holds for clients', ['tenant'], () =>
      (this.#gauges?.memory?.().held ?? []).map(([name, bytes]) => [{ tenant: this.#labelOf(name) }, bytes]),
    );
    this.#gauge('memory_budget_bytes', 'What the proxy may hold for all clients together', [], () => [
      [{}, this.#gauges?.memory?.().budget ?? 0],
    ]);
    this.#counter('memory_refusals_total', 'Refusals for lack of memory', ['limit'], () =>
      samplesBy('limit', Object.entries(this.#gauges?.memory?.().refusals ?? {})),
    );
    this.#durations.register(this.#registry, 'partywall_statement_duration_seconds', 'Time that statements took');
    this.#poolWaits.register(this.#registry, 'partywall_pool_wait_seconds', 'Time spent waiting for a connection');
  }

  tenant(name: string | undefined): TenantMeter {
    if (name === undefined) return this.#none;
    if (this.#labelled.size < this.#tenantLabels && !this.#labelled.has(name)) {
      this.#labelled.set(name, new Meter(name, this.#durations));
    }
    return this.#labelled.get(name) ?? this.#others;
  }

  poolWait(seconds: number): void {
    this.#poolWaits.observe(seconds);
  }

  replicaRead(database: string, outcome: ReadOutcome): void {
    const counts = this.#reads.get(database) ?? new Map<ReadOutcome, number>();
    this.#reads.set(database, counts.set(outcome, (counts.get(outcome) ?? 0) + 1));
  }

  planningWait(seconds: number): void {
    this.#planningWaits.observe(seconds);
  }

  planCacheHit(): void {
    this.#cacheHits += 1;
  }

  planCacheMiss(): void {
    this.#cacheMisses += 1;
  }

  login(result: 'accepted' | 'rejected'): void {
    this.#logins[result] += 1;
  }

  reload(result: 'applied' | 'failed'): void {
    this.#reloads[result] += 1;
  }

  workerRestart(): void {
    this.#workerRestarts += 1;
  }

  stuckMoves(count: number): void {
    this.#stuckMoves = count;
  }

  labelOnly(tenants: ReadonlySet<string>): void {
    this.#shown = tenants;
  }

  watch(gauges: Gauges): void {
    this.#gauges = gauges;
  }

  snapshot(): Promise<MetricsSnapshot> {
    return this.#registry.getMetricsAsJSON();
  }

  render(): Promise<string> {
    return this.#registry.metrics();
  }

  #labelOf(name: string | undefined): string {
    if (name === undefined) return NO_TENANT;
    return this.#labelled.has(name) && (this.#shown?.has(name) ?? true) ? name : OTHER_TENANTS;
  }

  #meters(): Meter[] {
    const shown: Meter[] = [];
    const others = new Meter(OTHER_TENANTS, this.#durations);
    others.add(this.#others);
    for (const meter of this.#labelled.values()) {
      if (this.#shown?.has(meter.tenant) ?? true) shown.push(meter);
      else others.add(meter);
    }
    return [...shown, this.#none, others];
  }

  #counter(name: string, help: string, labelNames: string[], read: () => Sample[]): void {
    this.#registry.registerMetric(new Counter(readAtScrape(name, help, labelNames, read)));
  }

  #gauge(name: string, help: string, labelNames: string[], read: () => Sample[], aggregator: Aggregator = 'sum'): void {
    this.#registry.registerMetric(new Gauge({ ...readAtScrape(name, help, labelNames, read), aggregator }));
  }
}

function readAtScrape(name: string, help: string, labelNames: string[], read: () => Sample[]) {
  return {
    name: `partywall_${name}`,
    help,
    labelNames,
    registers: [],
    collect(this: Counter | Gauge) {
      this.reset();
      for (const [labels, value] of read()) this.inc(labels, value);
    },
  };
}

function samplesBy(label: string, counts: Iterable<[string, number]>, shared: Record<string, string> = {}): Sample[] {
  return [...counts].map(([key, count]) => [{ ...shared, [label]: key }, count]);
}
