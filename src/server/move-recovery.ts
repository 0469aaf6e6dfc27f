import { describeFailure } from '../catalog/direct-connection.js';
import type { Config } from '../config/config.js';
import { recoverMove } from '../lifecycle/transfer/recover-move.js';
import type { Logger } from '../telemetry/log.js';
import type { Metrics } from '../telemetry/metrics.js';
import type { TenantDirectory } from '../tenants/tenant-directory.js';

const LOOK_MS = 250;
const RETRY_MS = 5000;

interface Surroundings {
  config(): Config;
  readonly tenants: TenantDirectory;
  readonly metrics: Metrics;
  readonly log: Logger;
}

/** Undoes or finishes each move whose command has died, until the returned function is called. */
export function recoverMoves({ config, tenants, metrics, log }: Surroundings): () => void {
  /** Each tenant has its own, so that a silent server holds up no other's move. */
  const attempts = new Map<string, { notBefore: number; failure?: string }>();

  async function attempt(tenant: string, failedBy: string | undefined): Promise<void> {
    const state = { notBefore: Number.POSITIVE_INFINITY, ...(failedBy && { failure: failedBy }) };
    attempts.set(tenant, state);
    try {
      const outcome = await recoverMove(config(), tenant);
      if (outcome) log.warn({ tenant, outcome }, 'cleared up after a move that was cut short');
      state.notBefore = performance.now() + 4 * LOOK_MS;
    } catch (error) {
      state.failure = describeFailure(error);
      state.notBefore = performance.now() + RETRY_MS;
      if (state.failure !== failedBy) log.error({ tenant, cause: state.failure }, 'cannot clear up after a move');
    }
  }

  const timer = setInterval(() => {
    const unfinished = tenants.unfinishedMoves();
    for (const tenant of attempts.keys()) if (!unfinished.has(tenant)) attempts.delete(tenant);
    for (const tenant of unfinished) {
      const { notBefore = 0, failure } = attempts.get(tenant) ?? {};
      if (performance.now() >= notBefore) void attempt(tenant, failure);
    }
    metrics.stuckMoves([...attempts.values()].filter(({ failure }) => failure !== undefined).length);
  }, LOOK_MS).unref();
  return () => clearInterval(timer);
}
