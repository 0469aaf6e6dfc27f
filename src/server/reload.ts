import { isDeepStrictEqual } from 'node:util';
import { ServerCertificate } from '../auth/server-certificate.js';
import type { Config } from '../config/config.js';
import { Targets } from '../routing/targets.js';
import { Balancers } from '../session/login/balancers.js';
import type { Entrance } from '../session/login/login.js';
import type { Services } from '../session/services.js';

/** What a running proxy cannot change, by its key in the file. */
const FIXED: Readonly<Record<string, (config: Config) => unknown>> = {
  listen: ({ listen }) => listen,
  http: ({ http }) => http,
  workers: ({ workers }) => workers,
  audit_log: ({ auditLog }) => auditLog,
  'metrics.tenant_labels': ({ tenantLabels }) => tenantLabels,
  schema_prefix: ({ rules }) => rules.schemaPrefix,
  'the first of databases': ({ databases }) => databases.keys().next().value,
};

export function refuseFixedChanges(before: Config, after: Config): void {
  const fixed = Object.entries(FIXED).find(([, read]) => !isDeepStrictEqual(read(after), read(before)));
  if (fixed) throw new Error(`a change to ${fixed[0]} needs a restart`);
}

/** Runs reloads one at a time, and logs and counts how each ends. */
export function reloadsInTurn(
  { metrics, log }: Pick<Services, 'metrics' | 'log'>,
  apply: (load: () => Config) => Promise<void>,
): (load: () => Config) => Promise<boolean> {
  let latest = Promise.resolve(true);
  return (load) => {
    latest = latest.then(async () => {
      try {
        await apply(load);
        metrics.reload('applied');
        log.info('reloaded the config');
        return true;
      } catch (error) {
        metrics.reload('failed');
        log.error({ cause: (error as Error).message }, 'could not reload the config; keeping the old one');
        return false;
      }
    });
    return latest;
  };
}

/** Puts a new config in force, for open connections too. If it throws, nothing has changed. */
export async function applyConfig(services: Services, entrance: Entrance, config: Config): Promise<void> {
  refuseFixedChanges(services.config, config);
  const certificate = config.tls && new ServerCertificate(config.tls);
  const useDatabases = await services.databases.prepare(config);

  // From here on nothing fails or waits, so no statement meets half a config.
  useDatabases();
  entrance.certificate = certificate;
  entrance.balancers = new Balancers(config.proxyProtocol);
  entrance.pending.limit = config.limits.pendingLogins;
  services.config = config;
  services.log.level = config.logLevel;
  services.authenticator = services.authenticator.withLogins(config.logins);
  services.targets = new Targets(services);
  services.tenants.reconfigure(config);
  services.sessions.loginsChanged(services.tenants.logins);
}
