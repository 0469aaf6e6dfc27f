import { describeFailure } from '../../catalog/direct-connection.js';
import type { Config } from '../../config/config.js';
import { withRegistry } from '../../tenants/registry.js';

const WAIT_MS = 5_000;
const CONSEQUENCE = 'The migrations stand, but statements may be planned for the old structure until it is read again';

/** Waits until the running proxies know the new catalog. Gives a warning if some may not. */
export async function announceCatalog(config: Config, waitMs = WAIT_MS): Promise<string | undefined> {
  try {
    const silent = await withRegistry(config, (registry) => registry.announceCatalog(waitMs));
    if (silent === 0) return undefined;
    const who = silent === 1 ? '1 proxy process has' : `${silent} proxy processes have`;
    return `after ${waitMs / 1000} s, ${who} not confirmed the new catalog. ${CONSEQUENCE}`;
  } catch (error) {
    return `the running proxies could not be told of the new catalog: ${describeFailure(error)}. ${CONSEQUENCE}`;
  }
}
