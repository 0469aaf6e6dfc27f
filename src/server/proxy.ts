import net from 'node:net';
import { createHttpServer } from '../admin/http-server.js';
import { openAuditLog } from '../audit/digest/proxy-audit.js';
import { Authenticator } from '../auth/authenticator.js';
import { LoginThrottle } from '../auth/login-throttle.js';
import { PendingLogins } from '../auth/pending-logins.js';
import { ServerCertificate } from '../auth/server-certificate.js';
import type { Config, TlsConfig } from '../config/config.js';
import { Planner } from '../isolation/planner.js';
import { Databases } from '../session/databases.js';
import { LateSequenceReaders } from '../session/late-sequence-readers.js';
import { admit, type Entrance } from '../session/login.js';
import type { Services } from '../session/services.js';
import { SessionTable } from '../session/session-table.js';
import { Targets } from '../session/targets.js';
import { Usages } from '../session/tenant-usage.js';
import type { Logger } from '../telemetry/log.js';
import type { Gauges } from '../telemetry/metrics.js';
import { createMetrics } from '../telemetry/prometheus.js';
import { type Tenant, TenantDirectory } from '../tenants/tenant-directory.js';
import { SqlError } from '../wire/sql-error.js';
import { listen } from './listen.js';

export interface RunningProxy {
  readonly port: number;
  readonly httpPort: number;
  /** New connections get this certificate; open ones are not disturbed. */
  replaceTls(tls: TlsConfig | undefined): void;
  /** For rotation: later records go to whatever file now has the path of `audit_log`. */
  reopenAuditLog(): void;
  close(): Promise<void>;
}

/** Reads each database's catalog, then listens. It rejects with one line for a person, and leaves nothing open. */
export async function startProxy(config: Config, log: Logger): Promise<RunningProxy> {
  const entrance: Entrance = {
    certificate: undefined,
    throttle: new LoginThrottle(),
    pending: new PendingLogins(config.limits.pendingLogins),
  };
  function replaceTls(tls: TlsConfig | undefined): void {
    entrance.certificate = tls && new ServerCertificate(tls);
  }
  replaceTls(config.tls);

  const audit = openAuditLog(config, log);
  const metrics = createMetrics(config.tenantLabels);
  const databases = new Databases(config, log);
  const usages = new Usages();
  const sessions = new SessionTable();
  await databases.open().catch(async (error: unknown) => {
    await Promise.all([databases.close(), audit.close()]);
    throw error;
  });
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
    log,
    metrics,
    databases,
    planner: await Planner.start(metrics),
    authenticator: new Authenticator(config.logins),
    tenants,
    readsSequencesLate: new LateSequenceReaders(),
    targets: new Targets({ config, databases, metrics, usages }),
    usages,
    audit,
    sessions,
  };
  metrics.watch(gaugesOf(services));

  const sockets = new Set<net.Socket>();
  const server = net.createServer({ noDelay: true, keepAlive: true, keepAliveInitialDelay: 60_000 }, (socket) => {
    sockets.add(socket.on('close', () => sockets.delete(socket)));
    void admit(services, entrance, socket);
  });
  const http = createHttpServer({ metrics, log, audit, config: () => config, tenantsChanged: () => tenants.refresh() });

  async function close(): Promise<void> {
    server.close();
    http.close().closeAllConnections();
    const closing = [databases.close(), tenants.close()];
    for (const session of services.sessions) session.close(new SqlError('57P01', 'the proxy is shutting down'));
    for (const socket of sockets) socket.destroy();
    await Promise.all([...closing, services.planner.close()]);
    await audit.close();
  }

  try {
    const httpPort = await listen(http, config.http, 'http');
    const port = await listen(server, config.listen, 'listen');
    for (const listener of [server, http])
      listener.on('error', (error) => log.error({ cause: error.message }, 'could not accept a connection'));
    return { port, httpPort, replaceTls, reopenAuditLog: audit.reopen, close };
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
