import { createRequire } from 'node:module';
import { Counter, collectDefaultMetrics, Gauge, Registry } from 'prom-client';
import { standardOutput } from './log-output.js';

/** Counting these walks every socket, and their names break Prometheus's conventions. */
const COSTLY = 'nodejs_active_';

let registry: Registry | undefined;

/** One set, however many proxies the process runs: its observers cannot be stopped. */
export function processMetrics(): Registry {
  if (registry) return registry;
  registry = new Registry();
  collectDefaultMetrics({ register: registry });
  for (const { name } of registry.getMetricsAsArray()) if (name.startsWith(COSTLY)) registry.removeSingleMetric(name);

  const { version } = createRequire(import.meta.url)('../../package.json');
  const registers = [registry];
  new Gauge({
    name: 'partywall_build_info',
    help: 'Always 1, with the version as its label',
    labelNames: ['version'],
    aggregator: 'max',
    registers,
  }).set({ version }, 1);
  new Counter({
    name: 'partywall_log_lines_dropped_total',
    help: 'Lines that the log could not take',
    registers,
    collect() {
      this.reset();
      this.inc(standardOutput.dropped);
    },
  });
  return registry;
}
