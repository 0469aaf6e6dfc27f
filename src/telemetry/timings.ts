import { Gauge, type MetricValue, type Registry } from 'prom-client';

const BOUNDS = [0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60];

/** A histogram of seconds that allocates nothing when it counts. */
export class Timings {
  /** One count for each bound, not cumulative, and a last one for the rest. */
  readonly #buckets = new Float64Array(BOUNDS.length + 1);
  #sum = 0;

  observe(seconds: number): void {
    let index = 0;
    while (index < BOUNDS.length && seconds > (BOUNDS[index] as number)) index += 1;
    (this.#buckets[index] as number) += 1;
    this.#sum += seconds;
  }

  /** prom-client's Histogram takes only single observations, so this lends ready counts to a plain metric. */
  register(registry: Registry, name: string, help: string): void {
    const get = async () => ({ name, help, type: 'histogram', aggregator: 'sum', values: this.#samples(name) });
    Object.assign(new Gauge({ name, help, registers: [registry] }), { type: 'histogram', get });
  }

  #samples(name: string): (MetricValue<'le'> & { metricName: string })[] {
    let count = 0;
    const buckets = [...this.#buckets].map((inBucket, index) => {
      count += inBucket;
      return { metricName: `${name}_bucket`, labels: { le: BOUNDS[index] ?? '+Inf' }, value: count };
    });
    return [
      ...buckets,
      { metricName: `${name}_sum`, labels: {}, value: this.#sum },
      { metricName: `${name}_count`, labels: {}, value: count },
    ];
  }
}
