import type { Config, Limits } from '../../config/config.js';

const SHARED_LIMITS = [
  'connections',
  'concurrentStatements',
  'statementsPerSecond',
  'queueLength',
  'memory',
  'pendingLogins',
] as const;

/** One worker's part of the pools and limits. The parts add up to the whole, except that each is at least 1. */
export function shareOf(config: Config, index: number): Config {
  const { workers } = config;
  const part = (whole: number) => Math.max(1, Math.floor(whole / workers) + (index < whole % workers ? 1 : 0));
  function limitsPart<Some extends Partial<Limits>>(limits: Some): Some {
    const parts = SHARED_LIMITS.flatMap((key) => (limits[key] === undefined ? [] : [[key, part(limits[key])]]));
    return { ...limits, ...Object.fromEntries(parts) };
  }
  return {
    ...config,
    databases: mapValues(config.databases, (database) => ({ ...database, poolSize: part(database.poolSize) })),
    tenants: mapValues(config.tenants, (tenant) => ({ ...tenant, limits: limitsPart(tenant.limits) })),
    limits: limitsPart(config.limits),
    // The primary chooses who has a label, so that a tenant's figures are whole in every worker or in none.
    tenantLabels: Number.POSITIVE_INFINITY,
  };
}

const mapValues = <Value>(map: ReadonlyMap<string, Value>, change: (value: Value) => Value) =>
  new Map([...map].map(([key, value]) => [key, change(value)]));
