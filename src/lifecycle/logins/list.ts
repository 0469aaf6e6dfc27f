import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Config, LoginConfig } from '../../config/config.js';
import { type LoginRow, Logins } from '../../tenants/logins.js';
import type { Registry } from '../../tenants/registry.js';

/** What commands and routes show of a login. It holds no secret. */
export interface LoginSummary {
  readonly name: string;
  readonly tenant: string | null;
  readonly tenants: 'all' | readonly string[] | null;
  /** Its other keys, unless it is the config file's. */
  readonly settings: object | null;
  readonly configured: boolean;
  /** Until then, the password before the last rotation works too. */
  readonly grace_until: string | null;
  /** Why it is not served. */
  readonly problem: string | null;
}

/** A proxy that lists logins serves its clients between batches. */
const BATCH = 500;

export function summarizeLogin(
  row: Pick<LoginRow, 'name' | 'settings' | 'former_until'>,
  problem?: string,
): LoginSummary {
  const { tenant = null, tenants = null, ...settings } = row.settings;
  const until = Date.parse(row.former_until ?? '');
  const grace_until = until > Date.now() ? new Date(until).toISOString() : null;
  return { name: row.name, tenant, tenants, settings, configured: false, grace_until, problem: problem ?? null };
}

function summarizeConfigured({ name, access }: LoginConfig): LoginSummary {
  const reach =
    access.kind === 'bound' ? access : { tenants: access.tenants === 'all' ? access.tenants : [...access.tenants] };
  const summary = summarizeLogin({ name, settings: reach, former_until: null });
  return { ...summary, settings: null, configured: true };
}

/** The config's logins, then the registry's. With `tenant`, only those that may act for it. */
export async function listLogins(config: Config, registry: Registry, tenant?: string): Promise<LoginSummary[]> {
  const rows = await (tenant === undefined ? registry.logins.read() : registry.logins.reaching(tenant));
  const logins = new Logins(config, rows);
  const summaries = [...logins.names(tenant)].flatMap((name) => config.logins.get(name) ?? []).map(summarizeConfigured);
  for (const row of rows.values())
    if (summaries.push(summarizeLogin(row, logins.problemWith(row))) % BATCH === 0) await nextTurn();
  return summaries;
}
