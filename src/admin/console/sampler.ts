import type { Metrics, MetricsSnapshot } from '../../telemetry/metrics.js';
import type { Rates, Usage } from './views.js';

const SHORTEST_GAP_MS = 900;
/** With many labels a snapshot is dear, so the next one waits this many times as long as the last took. */
const REST_FACTOR = 10;
/** A rate over a longer time than this says nothing about now. */
const LONGEST_GAP_MS = 120_000;
/** How much of a tenant's rank outlasts a sample, so that rows do not trade places every second. */
const RANK_KEPT = 0.95;

interface Counts {
  statements: number;
  seconds: number;
  refusals: number;
}

type Reading = Usage & Counts & { readonly rank: number };

export interface Sample {
  readonly time: number;
  readonly snapshot: MetricsSnapshot;
  readonly total: Reading;
  readonly tenants: ReadonlyMap<string, Reading>;
}

const COUNTERS: Record<keyof Counts, string> = {
  statements: 'statements_total',
  seconds: 'server_seconds_total',
  refusals: 'refusals_total',
};

const nothing = (): Counts => ({ statements: 0, seconds: 0, refusals: 0 });

export const valuesOf = (snapshot: MetricsSnapshot, name: string) =>
  snapshot.find((metric) => metric.name === `partywall_${name}`)?.values ?? [];

/** Takes samples only while someone looks, and one for all who do. */
export class Sampler {
  #latest: Sample | undefined;
  #taking: Promise<Sample> | undefined;
  #due = 0;
  readonly #metrics: Pick<Metrics, 'snapshot'>;

  constructor(metrics: Pick<Metrics, 'snapshot'>) {
    this.#metrics = metrics;
  }

  async read(): Promise<Sample> {
    if (this.#latest && performance.now() < this.#due) return this.#latest;
    this.#taking ??= this.#take().finally(() => {
      this.#taking = undefined;
    });
    return this.#taking;
  }

  async #take(): Promise<Sample> {
    const start = performance.now();
    this.#latest = sampleOf(await this.#metrics.snapshot(), Date.now(), this.#latest);
    this.#due = start + Math.max(SHORTEST_GAP_MS, REST_FACTOR * (performance.now() - start));
    return this.#latest;
  }
}

export function sampleOf(snapshot: MetricsSnapshot, time: number, last?: Sample): Sample {
  const total = nothing();
  const counted = new Map<string, Counts>();
  for (const key of ['statements', 'seconds', 'refusals'] as const) {
    for (const { labels, value } of valuesOf(snapshot, COUNTERS[key])) {
      const counts = counted.get(String(labels.tenant)) ?? nothing();
      counted.set(String(labels.tenant), counts);
      counts[key] += value;
      total[key] += value;
    }
  }
  const gap = time - (last?.time ?? time);
  function read(now: Counts, before: Reading | undefined): Reading {
    const rates = gap > 0 && gap < LONGEST_GAP_MS ? ratesOf(now, before ?? nothing(), gap / 1000) : null;
    return { ...now, rates, rank: (before?.rank ?? 0) * RANK_KEPT + (rates ? rates.load + rates.refusals : 0) };
  }
  const tenants = new Map([...counted].map(([name, now]) => [name, read(now, last?.tenants.get(name))]));
  return { time, snapshot, total: read(total, last?.total), tenants };
}

function ratesOf(now: Counts, before: Counts, seconds: number): Rates {
  // A sum falls when a worker is replaced.
  const growth = (key: keyof Counts) => Math.max(0, now[key] - before[key]);
  return {
    load: growth('statements') / seconds,
    latency: growth('statements') > 0 ? (1000 * growth('seconds')) / growth('statements') : null,
    refusals: growth('refusals') / seconds,
  };
}
