import { setTimeout as sleep } from 'node:timers/promises';
import { describeFailure } from '../catalog/direct-connection.js';
import { Targets } from '../routing/targets.js';
import type { Services } from '../session/services.js';
import { SqlError } from '../wire/sql-error.js';

const POLL_MS = 20;

/** What a process that serves clients does for a pause, in order. Each can be repeated. */
const STEPS = {
  /** New transactions wait from here on. */
  async hold({ databases, sessions }: Services, name: string) {
    databases.pause(name);
    for (const session of sessions) session.databasePaused();
  },

  /** Resolves once no transaction is open, or the pause is over. */
  async drain({ config, databases, sessions }: Services, name: string) {
    const deadline = performance.now() + config.timeouts.pauseDrain;
    const overdue = new SqlError(
      '57P01',
      `the transaction was rolled back because database "${name}" is being paused`,
      {
        detail: 'It outlasted `timeouts.pause_drain`.',
      },
    );
    for (; databases.paused().get(name); await sleep(POLL_MS)) {
      const busy = [...sessions].filter((session) => session.busyOn === name);
      if (busy.length === 0) return;
      if (performance.now() > deadline) for (const session of busy) session.revoke(overdue);
    }
  },

  disconnect: ({ databases }: Services, name: string) => databases.disconnect(name),

  reconnect: ({ databases }: Services, name: string) => databases.reconnect(name),

  async release(services: Services, name: string) {
    // A Query that was planned before the pause is planned again.
    services.targets = new Targets(services);
    services.databases.resume(name);
  },
};

export type PauseStep = keyof typeof STEPS;

/** Resolves with the cause if the step failed. */
export const takePauseStep = (services: Services, step: PauseStep, name: string): Promise<string | undefined> =>
  STEPS[step](services, name)
    .then(() => followPauseStep(services, step, name))
    .catch(describeFailure);

/** The registry is on the first entry, so its reader takes part in that one's pauses. */
export async function followPauseStep(
  { config, tenants }: Pick<Services, 'config' | 'tenants'>,
  step: PauseStep,
  name: string,
): Promise<undefined> {
  if (config.databases.keys().next().value !== name) return;
  if (step === 'disconnect') await tenants.rest();
  if (step === 'reconnect') await tenants.catchUp();
  if (step === 'release') tenants.wake();
}
