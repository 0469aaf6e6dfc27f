import type { Config } from '../config/config.js';
import { loadConfig } from '../config/load-config.js';
import { reviewUrls } from '../inspect/url-review.js';
import { tuneCollector } from '../server/tune-collector.js';
import { createLogger } from '../telemetry/log.js';
import { aborted, stopSignal } from './stop-signal.js';

/** How long the last lines wait for a log that nobody reads. */
const FLUSH_MS = 1000;

export async function serve(file: string): Promise<void> {
  tuneCollector();
  const config = loadConfig(file);
  const log = createLogger(config.logLevel);
  process.on('uncaughtExceptionMonitor', (err) => log.fatal({ err }, 'stopping after an unexpected error'));
  function reviewed(loaded: Config): Config {
    for (const warning of reviewUrls(loaded, file)) log.warn(warning);
    return loaded;
  }

  const start =
    config.workers > 1
      ? (await import('../server/workers/primary.js')).startWorkers
      : (await import('../server/proxy.js')).startProxy;
  const stop = stopSignal();
  const stopped = aborted(stop);
  const starting = start(reviewed(config), log);
  process.on('SIGHUP', () =>
    starting.then(
      (proxy) => proxy.reload(() => reviewed(loadConfig(file))),
      () => {},
    ),
  );
  // A database that is slow to answer must not make Ctrl-C wait.
  const proxy = await Promise.race([starting, stopped]);
  if (proxy) {
    const [listen, http] = [
      { ...config.listen, port: proxy.port },
      { ...config.http, port: proxy.httpPort },
    ];
    log.info({ listen, http, workers: config.workers, tenants: config.tenants.size }, 'listening');
  }
  await stopped;
  log.info({ signal: stop.reason }, 'stopping');
  await proxy?.drain();
  setTimeout(() => process.exit(), FLUSH_MS);
}
