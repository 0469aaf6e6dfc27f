import { createHttpServer } from '../admin/http-server.js';
import type { Config } from '../config/config.js';
import type { Logger } from '../telemetry/log.js';
import { openClientServer } from './client-server.js';
import { listen } from './listen.js';
import { recoverMoves } from './move-recovery.js';
import { takePauseStep } from './pause-steps.js';
import { Pauses } from './pauses.js';
import { reloadsInTurn } from './reload.js';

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
  const clients = await openClientServer(config, log);
  const { services } = clients;
  const { metrics, audit, tenants } = services;
  const pauses = new Pauses(
    (step, name) => takePauseStep(services, step, name),
    () => services.config,
    log,
  );
  const http = createHttpServer({
    metrics,
    log,
    audit,
    pauses,
    config: () => services.config,
    tenantsChanged: () => tenants.readChange(),
    tenants: () => tenants.list(),
    logins: () => tenants.logins,
    recentRefusals: async (tenant) => services.recentRefusals.list(tenant),
    statementCosts: (tenant) => services.costs.read(tenant),
    readiness: async () => clients.readiness(),
  });

  const stopRecovery = recoverMoves({ config: () => services.config, tenants, metrics, log });

  const reload = reloadsInTurn(services, async (load) => {
    clients.reopenAudit();
    await clients.apply(load());
  });

  async function drain(): Promise<void> {
    await clients.drain();
    await close();
  }

  async function close(): Promise<void> {
    stopRecovery();
    pauses.close();
    http.close().closeAllConnections();
    await clients.close();
  }

  try {
    const httpPort = await listen(http, config.http, 'http', log);
    return { port: await clients.listen(), httpPort, reload, drain, close };
  } catch (error) {
    await close();
    throw error;
  }
}
