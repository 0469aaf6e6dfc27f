import { isDeepStrictEqual } from 'node:util';
import { schemaStatements } from '../admin/schema-statements.js';
import { openAuditLog } from '../audit-log/open-audit-log.js';
import { Authenticator } from '../auth/authenticator.js';
import type { Config } from '../config/config.js';
import { Planner } from '../isolation/index.js';
import { MemoryBudget } from '../memory/budget.js';
import { processBudget } from '../memory/process-limit.js';
import { Databases } from '../routing/databases.js';
import { Targets } from '../routing/targets.js';
import { Usages } from '../routing/tenant-usage.js';
import { LateSequenceReaders } from '../session/link/late-sequence-readers.js';
import type { Services } from '../session/services.js';
import { SessionTable, type Siblings } from '../session/session-table.js';
import type { Logger } from '../telemetry/log.js';
import type { Gauges } from '../telemetry/metrics.js';
import { createMetrics } from '../telemetry/prometheus.js';
import { RecentRefusals } from '../telemetry/recent-refusals.js';
import { StatementCosts } from '../telemetry/statement-costs.js';
import { inSameDatabase, placementOf } from '../tenants/placement.js';
import { TenantDirectory } from '../tenants/tenant-directory.js';
import type { Tenant } from '../tenants/tenant-record.js';

export interface WorkerPlace extends Siblings {
  readonly saltKey: Buffer;
}

/** Reads the catalogs and the registry, and puts together what sessions work with. */
export async function openServices(config: Config, log: Logger, worker?: WorkerPlace) {
  const audit = openAuditLog(config, log);
  const metrics = createMetrics(config.tenantLabels);
  const databases = new Databases(config, log);
  const costs = new StatementCosts(audit.digest);
  const recentRefusals = new RecentRefusals();
  const usages = new Usages();
  const memory = new MemoryBudget(processBudget(worker ? config.workers : 1));
  const sessions = new SessionTable(worker);
  async function giveUp(error: unknown): Promise<never> {
    await Promise.all([databases.close(), audit.close()]);
    throw error;
  }
  const useDatabases = await databases.prepare(config).catch(giveUp);
  useDatabases();
  const directoryUser = {
    isBusy: (name: string) => sessions.isBusy(name),
    renewCatalogs: () => databases.renewCatalogs(),
    loginsChanged: () => sessions.loginsChanged(tenants.logins),
    changed(before: readonly Tenant[]) {
      for (const tenant of before) {
        const now = tenants.find(tenant.name);
        if (!now) for (const store of [costs, recentRefusals]) store.forget(tenant.name);
        const was = placementOf(tenant, config);
        const hasLeft = !now || !inSameDatabase(was, placementOf(now, config));
        if (hasLeft || !isDeepStrictEqual(tenant.role, now.role)) databases.forgetRole(was);
        if (hasLeft) databases.release(was);
      }
      sessions.tenantsChanged(before, tenants);
    },
  };
  const tenants: TenantDirectory = await TenantDirectory.open(config, directoryUser, log).catch(giveUp);
  const services: Services = {
    config,
    draining: false,
    log,
    metrics,
    databases,
    planner: await Planner.start(metrics),
    authenticator: new Authenticator(config.logins, worker?.saltKey, tenants),
    tenants,
    readsSequencesLate: new LateSequenceReaders(),
    targets: new Targets({ config, databases, metrics, costs, usages, memory }),
    memory,
    usages,
    recentRefusals,
    costs,
    audit,
    sessions,
    changeTenant: schemaStatements(() => services),
  };
  metrics.watch(gaugesOf(services));

  async function close(): Promise<void> {
    await Promise.all([databases.close(), tenants.close(), services.planner.close()]);
    await audit.close();
  }
  return { services, audit, close };
}

function gaugesOf({ sessions, planner, databases, memory }: Services): Gauges {
  return {
    clients() {
      const counts = { idle: 0, waiting: 0, active: 0 };
      for (const session of sessions) counts[session.activity] += 1;
      return counts;
    },
    planning: () => planner.counts,
    reachability: () => databases.reachability(),
    paused: () => databases.paused(),
    memory: () => ({ budget: memory.size, held: memory.holdings(), refusals: memory.refusals }),
    replicas: () => databases.replicas.map(({ state }) => state),
    servers: () =>
      databases.pools.flatMap((pool) => [
        { database: pool.options.name, state: 'idle', count: pool.idleCount },
        { database: pool.options.name, state: 'active', count: pool.activeCount },
      ]),
  };
}
