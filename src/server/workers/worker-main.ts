import cluster, { type Worker } from 'node:cluster';
import { createLogger } from '../../telemetry/log.js';
import { type ClientServer, openClientServer } from '../client-server.js';
import { takePauseStep } from '../pause-steps.js';
import { tuneCollector } from '../tune-collector.js';
import type { PrimaryCalls, WorkerCalls } from './calls.js';
import { WorkerChannel } from './channel.js';

// A worker's entry point. node:cluster ends this process when the primary goes away.

tuneCollector();
const log = createLogger('info');

const primary: WorkerChannel<PrimaryCalls> = new WorkerChannel(cluster.worker as Worker, {
  started: async () => void (await starting),
  apply: async (config) => (await starting).apply(config),
  reopenAudit: async () => (await starting).reopenAudit(),
  refreshTenants: async () => (await starting).services.tenants.readChange(),
  cancel: async (key) => (await starting).services.sessions.cancel(key),
  recentRefusals: async (tenant) => (await starting).services.recentRefusals.list(tenant),
  statementCosts: async (tenant) => (await starting).services.costs.read(tenant),
  reachability: async () => (await starting).readiness().databases,
  takePauseStep: async (step, database) => takePauseStep((await starting).services, step, database),
  async metrics(labelled) {
    const { metrics } = (await starting).services;
    if (labelled) metrics.labelOnly(labelled);
    return metrics.snapshot();
  },
  stop,
} satisfies WorkerCalls);

async function start(): Promise<ClientServer> {
  const { config, index, saltKey, pauseSteps } = await primary.call('assignment');
  log.level = config.logLevel;
  const clients = await openClientServer(config, log, {
    index,
    count: config.workers,
    saltKey,
    cancel: (owner, key) => primary.call('cancel', owner, key).catch(() => false),
  });
  for (const [step, database] of pauseSteps) await takePauseStep(clients.services, step, database);
  await clients.listen();
  return clients;
}

async function stop(how: 'drain' | 'close'): Promise<void> {
  try {
    const clients = await starting;
    if (how === 'drain') await clients.drain();
    await clients.close();
  } finally {
    process.exit();
  }
}

const starting = start();
// The primary reports the failure.
starting.catch(() => {});

process.on('uncaughtExceptionMonitor', (err) => log.fatal({ err }, 'stopping after an unexpected error'));
// A terminal or a service manager may signal the whole group. Only the primary reloads.
process.on('SIGHUP', () => {});
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => void stop('drain'));
