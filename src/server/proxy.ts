import net from 'node:net';
import { createHttpServer } from '../admin/http-server.js';
import { openAuditLog } from '../audit/digest/proxy-audit.js';
import { Authenticator } from '../auth/authenticator.js';
import { LoginThrottle } from '../auth/login-throttle.js';
import { PendingLogins } from '../auth/pending-logins.js';
import { ServerCertificate } from '../auth/server-certificate.js';
import type { Config } from '../config/config.js';
import { Planner } from '../isolation/planner.js';
import { Databases } from '../session/databases.js';
import { LateSequenceReaders } from '../session/late-sequence-readers.js';
import { admit, type Entrance } from '../session/login.js';
import { shuttingDown } from '../session/refused.js';
import type { Services } from '../session/services.js';
import { SessionTable } from '../session/session-table.js';
import { Targets } from '../session/targets.js';
import { Usages } from '../session/tenant-usage.js';
import { RecentRefusals } from '../telemetry/activity.js';
import type { Logger } from '../telemetry/log.js';
import type { Gauges } from '../telemetry/metrics.js';
import { createMetrics } from '../telemetry/prometheus.js';
import { type Tenant, TenantDirectory } from '../tenants/tenant-directory.js';
import { drainSessions } from './drain.js';
import { listen } from './listen.js';
import { applyConfig } from './reload.js';

export interface RunningProxy {
  readonly port: number;
  readonly httpPort: number;
  /** Puts the config that `load` gives in force. If that fails, it is logged and counted, and nothing changes. */
  reload(load: () => Config): Promise<boolean>;
  /** Stops listening, lets open transactions finish until `timeouts.shutdown`, then closes. */
  drain(): Promise<void>;
  close(): Promise<void>;
}

/** Reads each database's catalog, then listens. It rejects with one line for a person, and leaves nothing open. */
export async function startProxy(config: Config, log: Logger): Promise<RunningProxy> {
  const entrance: Entrance = {
    certificate: config.tls && new ServerCertificate(config.tls),
    throttle: new LoginThrottle(),
    pending: new PendingLogins(config.limits.pendingLogins),
  };

  const audit = openAuditLog(config, log);
  const metrics = createMetrics(config.tenantLabels);
  const databases = new Databases(config, log);
  const usages = new Usages();
  const sessions = new SessionTable();
  const useDatabases = await databases.prepare(config).catch(async (error: unknown) => {
    await Promise.all([databases.close(), audit.close()]);
    throw error;
  });
  useDatabases();
  const directoryUser = {
    isBusy: (name: string) => sessions.isBusy(name),
    changed(before: readonly Tenant[]) {
      for (const tenant of before) {
        const now = tenants.find(tenant.name);
        if (now?.database !== tenant.database || now.ownDatabase !== tenant.ownDatabase) databases.release(tenant);
      }
      sessions.tenantsChanged(before, tenants);
    },
  };
  const tenants = await TenantDirectory.open(config, directoryUser, log);
  const services: Services = {
    config,
    draining: false,
    log,
    metrics,
    databases,
    planner: await Planner.start(metrics),
    authenticator: new Authenticator(config.logins),
    tenants,
    readsSequencesLate: new LateSequenceReaders(),
    targets: new Targets({ config, databases, metrics, usages }),
    usages,
    recentRefusals: new RecentRefusals(),
    audit,
    sessions,
  };
  metrics.watch(gaugesOf(services));

  const sockets = new Set<net.Socket>();
  const server = net.createServer({ noDelay: true, keepAlive: true, keepAliveInitialDelay: 60_000 }, (socket) => {
    sockets.add(socket.on('close', () => sockets.delete(socket)));
    void admit(services, entrance, socket);
  });
  const http = createHttpServer({
    metrics,
    log,
    audit,
    config: () => services.config,
    tenantsChanged: () => tenants.refresh(),
    tenants: () => tenants.list(),
    recentRefusals: async () => services.recentRefusals.list(),
    readiness: async () => ({ draining: services.draining, databases: Object.fromEntries(databases.reachability()) }),
  });

  let latestReload = Promise.resolve(true);
  function reload(load: () => Config): Promise<boolean> {
    latestReload = latestReload.then(async () => {
      try {
        // For rotation: later records go to whatever file now has the log's path.
        audit.reopen();
        await applyConfig(services, entrance, load());
        metrics.reload('applied');
        log.info('reloaded the config');
        return true;
      } catch (error) {
        metrics.reload('failed');
        log.error({ cause: (error as Error).message }, 'could not reload the config; keeping the old one');
        return false;
      }
    });
    return latestReload;
  }

  async function drain(): Promise<void> {
    server.close();
    await drainSessions(services);
    await close();
  }

  async function close(): Promise<void> {
    server.close();
    http.close().closeAllConnections();
    const closing = [databases.close(), tenants.close()];
    for (const session of services.sessions) session.close(shuttingDown());
    for (const socket of sockets) socket.destroy();
    await Promise.all([...closing, services.planner.close()]);
    await audit.close();
  }

  try {
    const httpPort = await listen(http, config.http, 'http');
    const port = await listen(server, config.listen, 'listen');
    for (const listener of [server, http])
      listener.on('error', (error) => log.error({ cause: error.message }, 'could not accept a connection'));
    return { port, httpPort, reload, drain, close };
  } catch (error) {
    await close();
    throw error;
  }
}

function gaugesOf({ sessions, databases }: Services): Gauges {
  return {
    clients() {
      const counts = { idle: 0, waiting: 0, active: 0 };
      for (const session of sessions) counts[session.activity] += 1;
      return counts;
    },
    servers: () =>
      databases.pools.flatMap((pool) => [
        { database: pool.options.name, state: 'idle', count: pool.idleCount },
        { database: pool.options.name, state: 'active', count: pool.activeCount },
      ]),
  };
}
