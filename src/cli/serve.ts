import { loadConfig } from '../config/load-config.js';
import { createLogger } from '../telemetry/log.js';
import { aborted, stopSignal } from './stop-signal.js';

export async function serve(file: string): Promise<void> {
  const config = loadConfig(file);
  const log = createLogger(config.logLevel);
  process.on('uncaughtExceptionMonitor', (err) => log.fatal({ err }, 'stopping after an unexpected error'));

  const { startProxy } = await import('../server/proxy.js');
  const stop = stopSignal();
  const stopped = aborted(stop);
  const starting = startProxy(config, log);
  process.on('SIGHUP', () =>
    starting.then(
      (proxy) => proxy.reload(() => loadConfig(file)),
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
    log.info({ listen, http, tenants: config.tenants.size }, 'listening');
  }
  await stopped;
  log.info({ signal: stop.reason }, 'stopping');
  await proxy?.drain();
}
