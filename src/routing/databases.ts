import { performance } from 'node:perf_hooks';
import { describeAddress, withConnection } from '../catalog/direct-connection.js';
import type { Config } from '../config/config.js';
import type { NotificationHub } from '../pool/notification-hub.js';
import { type Pool, unreachable } from '../pool/pool.js';
import type { ReportedParameters } from '../pool/reported-parameters.js';
import type { SettingValues } from '../pool/settings.js';
import type { Logger } from '../telemetry/log.js';
import { databaseOf, type Placement, placementOf, roleOf, schemaOf } from '../tenants/placement.js';
import type { Tenant } from '../tenants/tenant-record.js';
import { isOutage, within } from '../wire/no-answer.js';
import type { Database } from './database.js';
import { Pause } from './pause.js';
import { checkReplicas } from './replicas/check-replicas.js';
import type { Replica } from './replicas/replica.js';
import { endpointOf, Server } from './server.js';

const SWEEP_MS = 500;
/** How long a start or a reload waits for a server that it can do without. */
const WAIT_MS = 2000;

/** Every database that the proxy serves. A tenant's own opens when it is first used, and closes when it is idle. */
export class Databases {
  #servers = new Map<string, Server>();
  /** Those that a reload has replaced. Each closes when its last transaction ends. */
  readonly #retired = new Set<Server>();
  readonly #pauses = new Map<string, Pause>();
  readonly #sweeper = setInterval(() => this.#sweep(), SWEEP_MS).unref();
  #config: Config;
  readonly #log: Logger;

  constructor(config: Config, log: Logger) {
    this.#config = config;
    this.#log = log;
  }

  /** Opens the config's new or changed databases. The function that it gives puts the config in force. */
  async prepare(config: Config): Promise<() => void> {
    await tryNewUrls(this.#config, config);
    const opened = new Map<string, Server>();
    try {
      for (const entry of config.databases.values()) {
        if (!this.#servers.has(entry.name) || !isSamePlace(this.#config.databases.get(entry.name)?.url, entry.url))
          opened.set(entry.name, new Server(entry, config, this.#log));
      }
      const [first] = config.databases.keys();
      await Promise.all([
        ...[...opened].map(([name, server]) => (name === first ? server.open() : this.#tryToOpen(server))),
        ...(config === this.#config ? [...config.databases.values()].map(checkReplicas) : []),
      ]);
    } catch (error) {
      await Promise.all([...opened.values()].map((server) => server.close()));
      throw error;
    }
    return () => {
      const before = this.#servers;
      this.#config = config;
      this.#servers = new Map();
      for (const entry of config.databases.values()) {
        const server = (opened.get(entry.name) ?? before.get(entry.name)) as Server;
        server.reconfigure(entry);
        this.#servers.set(entry.name, server);
        if (before.get(entry.name)?.resting && !server.resting) void server.rest();
      }
      for (const name of this.#pauses.keys()) if (!this.#servers.has(name)) this.resume(name);
      for (const [name, server] of before) if (this.#servers.get(name) !== server) this.#retired.add(server);
    };
  }

  /** Whether each entry's pool can serve a statement, now or in its turn. */
  reachability(): Map<string, boolean> {
    for (const server of this.#servers.values()) server.confirmReadiness();
    return new Map([...this.#servers].map(([name, { ready }]) => [name, ready || this.#pauses.has(name)]));
  }

  paused(): Map<string, boolean> {
    return new Map([...this.#servers.keys()].map((name) => [name, this.#pauses.has(name)]));
  }

  pause(name: string): void {
    if (!this.#pauses.has(name)) this.#pauses.set(name, new Pause());
    this.#servers.get(name)?.pool.notePause(true);
  }

  async disconnect(name: string): Promise<void> {
    await this.#servers.get(name)?.rest();
  }

  async reconnect(name: string): Promise<void> {
    await this.#servers.get(name)?.reconnect();
  }

  resume(name: string): void {
    this.#servers.get(name)?.wake();
    this.#pauses.get(name)?.end();
    this.#pauses.delete(name);
  }

  /** The name of a tenant's entry under `databases`. */
  entryOf(tenant: Tenant | undefined): string {
    return tenant?.database ?? (this.#servers.keys().next().value as string);
  }

  /** Nothing, unless the tenant's database is paused. */
  endOfPause(tenant: Tenant | undefined): Promise<void> | undefined {
    return this.#pauses.size === 0 ? undefined : this.#pauses.get(this.entryOf(tenant))?.over;
  }

  /** Resolves once no picture from before the call will be used, with whether every database could be read. */
  async renewCatalogs(): Promise<boolean> {
    return (await Promise.all([...this.#servers.values()].map((server) => server.renewCatalogs()))).every(Boolean);
  }

  get pools(): Pool[] {
    return [...this.#servers.values()].map(({ pool }) => pool);
  }

  get replicas(): Replica[] {
    return [...this.#servers.values()].flatMap(({ replicas }) => replicas.all);
  }

  /** What a client is told at its login. One that has no tenant yet may be bound for any server. */
  async parametersFor(tenant: Tenant | undefined, settings: SettingValues): Promise<ReportedParameters> {
    const ready = tenant ? undefined : [...this.#servers.values()].find((server) => server.ready);
    const server = ready ?? this.#serverOf(tenant);
    if (server.canReport(settings)) return server.parameters(settings);
    await this.#pauses.get(server.pool.options.name)?.over;
    return this.parametersFor(tenant, settings);
  }

  /** A promise means that the tenant's database is being opened or read, or is paused: ask again when it resolves. */
  of(tenant: Tenant | undefined): Database | Promise<unknown> {
    const name = this.#ownDatabaseOf(tenant);
    const server = this.#serverOf(tenant);
    const pause = server.resting && this.endOfPause(tenant);
    // With the last picture, a client can still choose a tenant that is elsewhere.
    if (pause) return server.remembered(name, tenant && schemaOf(placementOf(tenant, this.#config))) ?? pause;
    return server.database(name, name === undefined ? undefined : tenant?.role);
  }

  hubOf(tenant: Tenant | undefined): NotificationHub {
    const name = this.#ownDatabaseOf(tenant);
    return this.#serverOf(tenant).hub(name, name === undefined ? undefined : tenant?.role);
  }

  /** Lets go of a tenant's own database, so that it can be dropped or renamed. */
  release(placement: Placement): void {
    if (placement.kind === 'database') this.#servers.get(placement.server)?.release(placement.database);
  }

  /** Closes the connections of the role that a tenant had there. */
  forgetRole(placement: Placement): void {
    const role = roleOf(placement);
    if (role) this.#servers.get(placement.server)?.forgetRole(databaseOf(placement), role);
  }

  async close(): Promise<void> {
    clearInterval(this.#sweeper);
    await Promise.all([...this.#servers.values(), ...this.#retired].map((server) => server.close()));
  }

  /** A server that is away opens by itself later. One that turns the URL down is an error. */
  async #tryToOpen(server: Server): Promise<void> {
    await within(WAIT_MS, server.open()).catch((error: Error) => {
      if (!isOutage(error)) throw error;
      this.#log.error({ database: server.pool.options.name, cause: error.message }, 'going on without a database');
    });
  }

  #ownDatabaseOf(tenant: Tenant | undefined): string | undefined {
    return tenant && databaseOf(placementOf(tenant, this.#config));
  }

  #serverOf(tenant: Tenant | undefined): Server {
    const server = this.#servers.get(this.entryOf(tenant));
    if (server) return server;
    this.#log.error(
      { tenant: tenant?.name, database: tenant?.database },
      "the tenant's database is not in this proxy's config",
    );
    throw unreachable(tenant?.database ?? '');
  }

  #sweep(): void {
    const now = performance.now();
    for (const server of this.#retired) {
      const isBusy = server.pool.activeCount > 0 || server.pool.contended || server.replicas.isBusy;
      if (!isBusy && this.#retired.delete(server)) void server.close();
    }
    for (const server of this.#servers.values()) server.sweep(now);
  }
}

/** Whether two URLs differ at most in how they connect, as in a password or a certificate. */
function isSamePlace(before: string | undefined, after: string): boolean {
  const placeOf = (url: string) => `${endpointOf(url).user}@${describeAddress(url)}`;
  if (before === undefined || before === after) return before === after;
  try {
    return placeOf(before) === placeOf(after);
  } catch {
    // The old URL's service may be gone.
    return false;
  }
}

/** Throws unless each changed URL works. A server that is away can still be given its new password. */
export async function tryNewUrls(before: Config, after: Config): Promise<void> {
  const attempts = [...after.databases.values()].map(async ({ name, url }) => {
    const old = before.databases.get(name)?.url;
    if (old === url) return;
    endpointOf(url);
    const visit = withConnection(url, async () => {});
    if (!isSamePlace(old, url)) return visit;
    await within(WAIT_MS, visit).catch((error: unknown) => {
      if (!isOutage(error)) throw error;
    });
  });
  const replicated = [...after.databases.values()].filter(({ name, url, replicas = [] }) => {
    const old = before.databases.get(name);
    return old?.url !== url || replicas.some((replica) => !old.replicas?.includes(replica));
  });
  await Promise.all([...attempts, ...replicated.map(checkReplicas)]);
}
