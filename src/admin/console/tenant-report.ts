import type { Config, Limits, LoginConfig } from '../../config/config.js';
import { formatDuration } from '../../routing/statement-timeout.js';
import { databaseOf, hostedIdOf, placementOf, roleOf, schemaOf } from '../../tenants/placement.js';
import type { Tenant } from '../../tenants/tenant-record.js';
import { type HttpContext, HttpError } from '../route.js';
import type { Sample } from './sampler.js';
import type { Fact, TenantReport } from './views.js';

const MAX_LOGINS = 50;
const MAX_STATEMENTS = 20;

export async function reportOn(
  context: HttpContext,
  config: Config,
  sample: Sample,
  name: string,
): Promise<TenantReport> {
  const tenant = context.tenants?.().find((candidate) => candidate.name === name);
  if (!tenant) throw new HttpError(404, 'unknown', `there is no tenant "${name}"`);
  const [refusals = [], costs] = await Promise.all([context.recentRefusals?.(name), context.statementCosts?.(name)]);
  const logins = context.logins?.();
  const names = [...(logins?.names(name) ?? [])];
  return {
    state: tenant.state,
    usage: sample.tenants.get(name) ?? null,
    placement: placementFacts(tenant, config),
    limits: limitFacts(tenant, config),
    logins: names.slice(0, MAX_LOGINS).map((login) => ({
      label: login,
      value: describeLogin(logins?.get(login)),
      tag: config.logins.has(login) ? undefined : 'registry',
    })),
    loginCount: names.length,
    refusals,
    costs: { since: costs?.since ?? sample.time, statements: costs?.statements.slice(0, MAX_STATEMENTS) ?? [] },
  };
}

function placementFacts(tenant: Tenant, config: Config): Fact[] {
  const placement = placementOf(tenant, config);
  const facts = {
    Isolation: placement.kind,
    Database: placement.server,
    'Own database': databaseOf(placement),
    'Own schema': schemaOf(placement),
    'Own role': roleOf(placement)?.name,
    'Id in shared tables': hostedIdOf(placement),
    'Defined in': config.tenants.has(tenant.name) ? 'the config' : 'the registry',
  };
  return Object.entries(facts).flatMap(([label, value]) => (value === undefined ? [] : [{ label, value }]));
}

function formatSize(bytes: number): string {
  const [unit, size] = Object.entries({ GB: 2 ** 30, MB: 2 ** 20, kB: 2 ** 10 }).find(
    ([, size]) => bytes % size === 0,
  ) ?? ['B', 1];
  return `${bytes / size}${unit}`;
}

const LIMITS = {
  connections: String,
  concurrentStatements: String,
  statementsPerSecond: String,
  queueLength: String,
  queueWait: formatDuration,
  statementSize: formatSize,
  messageSize: formatSize,
  memory: formatSize,
} satisfies Partial<Record<keyof Limits, (value: number) => string>>;

const TIMEOUTS = ['statement', 'statementMax', 'transaction', 'idleInTransaction'] as const;

/** Spelt as in the config file. */
function limitFacts({ limits, timeouts, database }: Tenant, config: Config): Fact[] {
  const fact = (key: string, own: number | undefined, usual: number | undefined, format: (value: number) => string) => {
    const value = own ?? usual;
    if (value === undefined) return [];
    const label = key.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
    return { label, value: Number.isFinite(value) ? format(value) : 'off', tag: own === undefined ? undefined : 'own' };
  };
  const allButOne = Math.max(1, (config.databases.get(database)?.poolSize ?? 0) - config.workers);
  const usual = { ...config.limits, concurrentStatements: config.limits.concurrentStatements ?? allButOne };
  const rules = (timeouts.rules ?? config.timeouts.rules).length || undefined;
  return [
    ...(Object.keys(LIMITS) as (keyof typeof LIMITS)[]).map((key) => fact(key, limits[key], usual[key], LIMITS[key])),
    ...TIMEOUTS.map((key) => fact(`timeouts.${key}`, timeouts[key], config.timeouts[key], formatDuration)),
    fact('timeouts.rules', timeouts.rules?.length, rules, String),
  ].flat();
}

function describeLogin(login: LoginConfig | undefined): string {
  if (!login) return 'not served; see the log';
  const { access, jwt, role, ddl } = login;
  const reach = access.kind === 'bound' ? 'this tenant only' : `chooses by ${[...access.ways].join(', ')}`;
  return [jwt ? 'by token' : reach, role && `role ${role}`, ddl && 'DDL'].filter(Boolean).join(' · ');
}
