import { isDeepStrictEqual } from 'node:util';
import { Authenticator } from '../auth/authenticator.js';
import { ServerCertificate } from '../auth/server-certificate.js';
import type { Config } from '../config/config.js';
import type { Entrance } from '../session/login.js';
import type { Services } from '../session/services.js';
import { Targets } from '../session/targets.js';

/** What a running proxy cannot change, by its key in the file. */
const FIXED: Readonly<Record<string, (config: Config) => unknown>> = {
  listen: ({ listen }) => listen,
  http: ({ http }) => http,
  workers: ({ workers }) => workers,
  schema_prefix: ({ rules }) => rules.schemaPrefix,
  'the first of databases': ({ databases }) => databases.keys().next().value,
};

/** Puts a new config in force, for open connections too. If it throws, nothing has changed. */
export async function applyConfig(services: Services, entrance: Entrance, config: Config): Promise<void> {
  const fixed = Object.entries(FIXED).find(([, read]) => !isDeepStrictEqual(read(config), read(services.config)));
  if (fixed) throw new Error(`a change to ${fixed[0]} needs a restart`);
  const certificate = config.tls && new ServerCertificate(config.tls);
  const useDatabases = await services.databases.prepare(config);

  // From here on nothing fails or waits, so no statement meets half a config.
  useDatabases();
  entrance.certificate = certificate;
  services.config = config;
  services.log.level = config.logLevel;
  services.authenticator = new Authenticator(config.logins);
  services.targets = new Targets(services);
  services.tenants.reconfigure(config);
  services.sessions.loginsChanged(config);
}
