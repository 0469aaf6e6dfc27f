import { once } from 'node:events';
import net from 'node:net';
import { createHttpServer } from '../../admin/http-server.js';
import { openAuditLog } from '../../audit-log/open-audit-log.js';
import { SALT_KEY } from '../../auth/authenticator.js';
import { describeFailure } from '../../catalog/direct-connection.js';
import type { Config } from '../../config/config.js';
import { tryNewUrls } from '../../routing/databases.js';
import type { Logger } from '../../telemetry/log.js';
import { MetricSums } from '../../telemetry/metric-sums.js';
import { createCombinedMetrics } from '../../telemetry/prometheus.js';
import { TenantDirectory } from '../../tenants/tenant-directory.js';
import { within } from '../../wire/no-answer.js';
import { listen } from '../listen.js';
import { recoverMoves } from '../move-recovery.js';
import { followPauseStep, type PauseStep } from '../pause-steps.js';
import { Pauses } from '../pauses.js';
import type { RunningProxy } from '../proxy.js';
import { refuseFixedChanges, reloadsInTurn } from '../reload.js';
import { askAll, gatherCosts, gatherMetrics, gatherReachability, gatherRefusals } from './reports.js';
import { shareOf } from './shares.js';
import { Supervisor, type WorkerProcess } from './supervisor.js';

const APPLY_MS = 30_000;
const CLOSE_MS = 5000;

/** A proxy of several processes. This one serves HTTP and owns the config; the workers serve the clients. */
export async function startWorkers(first: Config, log: Logger): Promise<RunningProxy> {
  let config = first;
  let draining = false;
  const port = await choosePort(config, log);
  const share = (index: number) => shareOf({ ...config, listen: { ...config.listen, port } }, index);
  const sums = new MetricSums<WorkerProcess>(config.tenantLabels);
  const supervisor: Supervisor = new Supervisor({
    log,
    assignment: (index) => ({ index, config: share(index), saltKey: SALT_KEY, pauseSteps: pauses.stepsTaken }),
    departed: (worker) => sums.retire(worker),
    replaced: () => metrics.workerRestart(),
  });
  const metrics = createCombinedMetrics(async (own) => {
    await gatherMetrics(supervisor, sums);
    return sums.total(own);
  });
  const audit = openAuditLog(config, log);
  let tenants: TenantDirectory | undefined;
  let stopRecovery: (() => void) | undefined;
  const pauses = new Pauses(takePauseStep, () => config, log);
  const http = createHttpServer({
    metrics,
    log,
    audit,
    pauses,
    config: () => config,
    tenants: () => tenants?.list() ?? [],
    logins: () => tenants?.logins,
    async tenantsChanged() {
      await Promise.all([tenants?.readChange(), askAll(supervisor, ({ channel }) => channel.call('refreshTenants'))]);
    },
    recentRefusals: (tenant) => gatherRefusals(supervisor, tenant),
    statementCosts: (tenant) => gatherCosts(supervisor, tenant),
    readiness: async () => ({
      draining,
      databases: await gatherReachability(supervisor, [...config.databases.keys()]),
    }),
  });

  const reload = reloadsInTurn({ metrics, log }, async (load) => {
    audit.reopen();
    await askAll(supervisor, ({ channel }) => channel.call('reopenAudit'));
    const next = load();
    refuseFixedChanges(config, next);
    // Throws what a worker would, before any has changed.
    await tryNewUrls(config, next);
    config = next;
    log.level = config.logLevel;
    tenants?.reconfigure(config);
    warnOfSmallPools(config, log);
    await Promise.all(supervisor.assigned.map(applyTo));
  });

  /** A worker must not go on under rules that are no longer in force. Its replacement starts with the new ones. */
  async function applyTo({ index, channel, kill }: WorkerProcess): Promise<void> {
    await within(APPLY_MS, channel.call('apply', share(index))).catch(({ message }: Error) => {
      log.error({ worker: index, cause: message }, 'a worker could not take the new config; ending it');
      kill();
    });
  }

  /** A worker that dies has no transactions, and its replacement is told of the pause. */
  async function takePauseStep(step: PauseStep, name: string): Promise<string | undefined> {
    const causes = await Promise.all([
      ...supervisor.assigned.map(({ channel }) => channel.call('takePauseStep', step, name).catch(() => undefined)),
      tenants && followPauseStep({ config, tenants }, step, name).catch(describeFailure),
    ]);
    return causes.find((cause) => cause !== undefined);
  }

  async function stop(how: 'drain' | 'close'): Promise<void> {
    draining = true;
    stopRecovery?.();
    pauses.close();
    await supervisor.stop(how, CLOSE_MS + (how === 'drain' ? config.timeouts.shutdown : 0));
    http.close().closeAllConnections();
    await Promise.all([tenants?.close(), audit.close()]);
  }

  try {
    await supervisor.start(config.workers);
    tenants = await TenantDirectory.open(config, { isBusy: () => false, changed() {} }, log);
    stopRecovery = recoverMoves({ config: () => config, tenants, metrics, log });
    const httpPort = await listen(http, config.http, 'http', log);
    warnOfSmallPools(config, log);
    return { port, httpPort, reload, drain: () => stop('drain'), close: () => stop('close') };
  } catch (error) {
    await stop('close');
    throw error;
  }
}

/** Settles port 0 once, so that the port stays the same even if every worker is replaced. */
async function choosePort(config: Config, log: Logger): Promise<number> {
  const server = net.createServer((socket) => socket.destroy());
  const port = await listen(server, config.listen, 'listen', log);
  await once(server.close(), 'close');
  return port;
}

function warnOfSmallPools({ databases, workers }: Config, log: Logger): void {
  for (const { name: database, poolSize } of databases.values()) {
    if (poolSize < workers)
      log.warn({ database, poolSize, workers }, 'pool_size is below workers; each worker still gets one connection');
  }
}
