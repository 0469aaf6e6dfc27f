import type { Config } from '../../config/config.js';
import { OTHER_TENANTS } from '../../telemetry/prometheus.js';
import type { RecentRefusal } from '../../telemetry/recent-refusals.js';
import type { Tenant } from '../../tenants/tenant-record.js';
import type { HttpContext } from '../route.js';
import { type Sample, valuesOf } from './sampler.js';
import type { Overview } from './views.js';

const MAX_TENANTS = 50;
const REFUSALS_EACH = 3;

export async function overviewOf(
  context: HttpContext,
  config: Config,
  sample: Sample,
  search: string,
): Promise<Overview> {
  const [refusals = [], readiness] = await Promise.all([context.recentRefusals?.(), context.readiness?.()]);
  const wanted = search.toLowerCase();
  const matching = (context.tenants?.() ?? []).filter(({ name }) => name.toLowerCase().includes(wanted));
  const gauge = (metric: string, state: string, database?: string) =>
    valuesOf(sample.snapshot, metric)
      .filter(({ labels }) => labels.state === state && labels.database === database)
      .reduce((sum, { value }) => sum + value, 0);
  return {
    time: sample.time,
    draining: readiness?.draining === true,
    total: sample.total,
    tenants: busiest(matching, sample, search).map(({ name, isolation, database, state }) => ({
      name,
      isolation,
      database,
      state,
      usage: sample.tenants.get(name) ?? null,
    })),
    matching: matching.length,
    unlabelled: sample.tenants.get(OTHER_TENANTS)?.statements ?? 0,
    pools: [...config.databases.values()].map(({ name, poolSize }) => ({
      database: name,
      size: poolSize,
      active: gauge('server_connections', 'active', name),
      idle: gauge('server_connections', 'idle', name),
      reachable: readiness?.databases[name] !== false,
      paused: context.pauses?.databases.includes(name) === true,
    })),
    clients: {
      active: gauge('client_connections', 'active'),
      waiting: gauge('client_connections', 'waiting'),
      idle: gauge('client_connections', 'idle'),
    },
    refusals: fewOfEach(refusals),
  };
}

function fewOfEach(refusals: readonly RecentRefusal[]): RecentRefusal[] {
  const counts = new Map<string | undefined, number>();
  return refusals.filter(({ tenant }) => {
    const earlier = counts.get(tenant) ?? 0;
    counts.set(tenant, earlier + 1);
    return earlier < REFUSALS_EACH;
  });
}

/** An exact match leads, so that the cap can hide no tenant from a search. Only those with figures are sorted. */
function busiest(tenants: readonly Tenant[], sample: Sample, search: string): Tenant[] {
  const exact = tenants.filter(({ name }) => name === search);
  const measured = tenants
    .flatMap((tenant) => {
      const reading = sample.tenants.get(tenant.name);
      return reading ? [{ tenant, reading }] : [];
    })
    .sort((a, b) => b.reading.rank - a.reading.rank || b.reading.statements - a.reading.statements)
    .slice(0, MAX_TENANTS)
    .map(({ tenant }) => tenant);
  return [...new Set([...exact, ...measured, ...tenants.slice(0, MAX_TENANTS)])].slice(0, MAX_TENANTS);
}
