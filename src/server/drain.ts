import { setTimeout as sleep } from 'node:timers/promises';
import type { Services } from '../session/services.js';

const POLL_MS = 20;

/** Closes each session as soon as it is between transactions. Resolves when none is left, or at the deadline. */
export async function drainSessions(services: Services): Promise<void> {
  const deadline = performance.now() + services.config.timeouts.shutdown;
  services.draining = true;
  for (const session of services.sessions) session.pump();
  while (services.sessions.size > 0 && performance.now() < deadline) await sleep(POLL_MS);
}
