import net from 'node:net';
import { LoginThrottle } from '../auth/login-throttle.js';
import { PendingLogins } from '../auth/pending-logins.js';
import { ServerCertificate } from '../auth/server-certificate.js';
import type { Config } from '../config/config.js';
import { shuttingDown } from '../routing/refused.js';
import { Balancers } from '../session/login/balancers.js';
import { admit, type Entrance } from '../session/login/login.js';
import type { Logger } from '../telemetry/log.js';
import { drainSessions } from './drain.js';
import { listen } from './listen.js';
import { openServices, type WorkerPlace } from './open-services.js';
import { applyConfig } from './reload.js';

export type ClientServer = Awaited<ReturnType<typeof openClientServer>>;

/** The side of a proxy that speaks Postgres's protocol. Each worker has one. */
export async function openClientServer(config: Config, log: Logger, worker?: WorkerPlace) {
  const entrance: Entrance = {
    certificate: config.tls && new ServerCertificate(config.tls),
    balancers: new Balancers(config.proxyProtocol),
    throttle: new LoginThrottle(),
    pending: new PendingLogins(config.limits.pendingLogins),
  };
  const { services, audit, close: closeServices } = await openServices(config, log, worker);
  const sockets = new Set<net.Socket>();
  const server = net.createServer({ noDelay: true, keepAlive: true, keepAliveInitialDelay: 60_000 }, (socket) => {
    sockets.add(socket.on('close', () => sockets.delete(socket)));
    void admit(services, entrance, socket);
  });

  return {
    services,
    /** For rotation: later records go to whatever file now has the log's path. */
    reopenAudit: audit.reopen,
    listen: () => listen(server, config.listen, 'listen', log),
    apply: (next: Config) => applyConfig(services, entrance, next),
    readiness: () => ({
      draining: services.draining,
      databases: Object.fromEntries(services.databases.reachability()),
    }),

    async drain(): Promise<void> {
      server.close();
      await drainSessions(services);
    },

    async close(): Promise<void> {
      server.close();
      // The pools close first, so that no waiting client is given the connection that another lets go.
      const closing = closeServices();
      for (const session of services.sessions) session.close(shuttingDown());
      for (const socket of sockets) socket.destroy();
      await closing;
    },
  };
}
