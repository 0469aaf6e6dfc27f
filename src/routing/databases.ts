import { performance } from 'node:perf_hooks';
import type { Config, DatabaseConfig } from '../config/config.js';
import { NotificationHub } from '../pool/notification-hub.js';
import { Pool, unreachable } from '../pool/pool.js';
import type { Logger } from '../telemetry/log.js';
import { databaseOf, type Placement, placementOf } from '../tenants/placement.js';
import type { Tenant } from '../tenants/tenant-record.js';
import { Database } from './database.js';
import { serverContext } from './server-context.js';

/** One entry under `databases`: its own database, and those of the tenants that are placed beside it. */
interface Server {
  config: DatabaseConfig;
  readonly pool: Pool;
  readonly shared: Database;
  readonly hubs: Map<string | undefined, NotificationHub>;
  readonly tenantDatabases: Map<string, Database>;
  readonly opening: Map<string, Promise<unknown>>;
  /** The tenants' databases whose catalogs hold a connection, the longest awake first. */
  readonly awake: Set<Database>;
}

const SWEEP_MS = 1000;
const SLEEP_AFTER_MS = 3000;

/** Every database that the proxy serves. A tenant's own opens when it is first used, and closes when it is idle. */
export class Databases {
  #servers = new Map<string, Server>();
  /** Those that a reload has replaced. Each closes when its last transaction ends. */
  readonly #retired = new Set<Server>();
  readonly #sweeper = setInterval(() => this.#sweep(), SWEEP_MS).unref();
  #closed = false;
  #config: Config;
  readonly #log: Logger;

  constructor(config: Config, log: Logger) {
    this.#config = config;
    this.#log = log;
  }

  /** Opens the config's new or changed databases. The function that it gives puts the config in force. */
  async prepare(config: Config): Promise<() => void> {
    const opened = new Map<string, Server>();
    try {
      for (const entry of config.databases.values()) {
        if (this.#servers.get(entry.name)?.config.url !== entry.url)
          opened.set(entry.name, await this.#openServer(entry, config));
      }
    } catch (error) {
      await Promise.all([...opened.values()].map(closeServer));
      throw error;
    }
    return () => {
      const before = this.#servers;
      this.#config = config;
      this.#servers = new Map();
      for (const entry of config.databases.values()) {
        const server = (opened.get(entry.name) ?? before.get(entry.name)) as Server;
        server.config = entry;
        server.pool.options = { ...server.pool.options, size: entry.poolSize, idleTimeout: entry.idleTimeout };
        this.#servers.set(entry.name, server);
      }
      for (const [name, server] of before) if (this.#servers.get(name) !== server) this.#retired.add(server);
    };
  }

  /** Whether each entry's own database answered its latest check. */
  reachability(): Map<string, boolean> {
    return new Map([...this.#servers].map(([name, { shared }]) => [name, shared.catalog.reachable]));
  }

  /** Resolves once no picture from before the call will be used, with whether every database could be read. */
  async renewCatalogs(): Promise<boolean> {
    const servers = [...this.#servers.values()];
    await Promise.allSettled(servers.flatMap(({ opening }) => [...opening.values()]));
    const databases = servers.flatMap(({ shared, tenantDatabases }) => [shared, ...tenantDatabases.values()]);
    return (await Promise.all(databases.map(({ catalog }) => catalog.renew()))).every(Boolean);
  }

  get pools(): Pool[] {
    return [...this.#servers.values()].map(({ pool }) => pool);
  }

  /** The database that the config names on the tenant's server. */
  sharedFor(tenant: Tenant | undefined): Database {
    return this.#serverOf(tenant).shared;
  }

  /** A promise means that the tenant's database is being opened or read: ask again when it resolves. */
  of(tenant: Tenant | undefined): Database | Promise<unknown> {
    const server = this.#serverOf(tenant);
    const name = this.#ownDatabaseOf(tenant);
    if (name === undefined) return server.shared;
    const database = server.tenantDatabases.get(name);
    if (!database) return server.opening.get(name) ?? this.#openOwn(server, name);
    if (!database.catalog.stale) return database;
    this.#wake(server, database);
    return database.catalog.resume();
  }

  hubOf(tenant: Tenant | undefined): NotificationHub {
    const { hubs, config } = this.#serverOf(tenant);
    const name = this.#ownDatabaseOf(tenant);
    const hub = hubs.get(name) ?? new NotificationHub(config.url, name);
    hubs.set(name, hub);
    return hub;
  }

  /** Lets go of a tenant's own database, so that it can be dropped or renamed. */
  release(placement: Placement): void {
    const server = this.#servers.get(placement.server);
    if (server && placement.kind === 'database') void this.#closeOwn(server, placement.database);
  }

  async close(): Promise<void> {
    this.#closed = true;
    clearInterval(this.#sweeper);
    await Promise.all([...this.#servers.values(), ...this.#retired].map(closeServer));
  }

  async #openServer(entry: DatabaseConfig, config: Config): Promise<Server> {
    const log = this.#log;
    const context = serverContext(config.rules.sharedSchemas, config.timeouts);
    const pool = new Pool({ name: entry.name, size: entry.poolSize, idleTimeout: entry.idleTimeout, context, log });
    const shared = await Database.open(entry, undefined, pool, config, log).catch((error: unknown) => {
      pool.close();
      throw error;
    });
    return {
      config: entry,
      pool,
      shared,
      hubs: new Map(),
      tenantDatabases: new Map(),
      opening: new Map(),
      awake: new Set(),
    };
  }

  #ownDatabaseOf(tenant: Tenant | undefined): string | undefined {
    return tenant && databaseOf(placementOf(tenant, this.#config));
  }

  #serverOf(tenant: Tenant | undefined): Server {
    const server = tenant ? this.#servers.get(tenant.database) : this.#servers.values().next().value;
    if (server) return server;
    this.#log.error(
      { tenant: tenant?.name, database: tenant?.database },
      "the tenant's database is not in this proxy's config",
    );
    throw unreachable(tenant?.database ?? '');
  }

  #openOwn(server: Server, name: string): Promise<unknown> {
    const opening = Database.open(server.config, name, server.pool, this.#config, this.#log)
      .then(
        (database) => {
          if (this.#closed) return database.close();
          server.tenantDatabases.set(name, database);
          return this.#wake(server, database);
        },
        (error: Error) => {
          this.#log.error({ database: name, cause: error.message }, "could not open a tenant's database");
          throw unreachable(name);
        },
      )
      .finally(() => server.opening.delete(name));
    server.opening.set(name, opening);
    return opening;
  }

  async #closeOwn({ tenantDatabases, awake, pool }: Server, name: string): Promise<void> {
    const database = tenantDatabases.get(name);
    if (!database) return;
    tenantDatabases.delete(name);
    awake.delete(database);
    pool.closeIdle(database.endpoint);
    await database.close();
  }

  /** A catalog that is awake holds a connection, so there are no more of them than the pool has connections. */
  #wake(server: Server, database: Database): void {
    database.usedAt = performance.now();
    server.awake.add(database);
    for (const oldest of server.awake) if (server.awake.size > server.pool.options.size) this.#sleep(server, oldest);
  }

  #sleep({ awake }: Server, database: Database): void {
    if (awake.delete(database)) database.catalog.pause();
  }

  #sweep(): void {
    const now = performance.now();
    for (const server of this.#retired) {
      if (server.pool.activeCount === 0 && !server.pool.contended && this.#retired.delete(server))
        void closeServer(server);
    }
    for (const server of this.#servers.values()) {
      for (const [name, database] of server.tenantDatabases) {
        if (now - database.usedAt > SLEEP_AFTER_MS) this.#sleep(server, database);
        if (database.lent === 0 && now - database.usedAt > server.config.idleTimeout) void this.#closeOwn(server, name);
      }
    }
  }
}

async function closeServer({ pool, hubs, shared, tenantDatabases }: Server): Promise<void> {
  pool.close();
  for (const hub of hubs.values()) hub.close();
  await Promise.all([shared, ...tenantDatabases.values()].map((database) => database.close()));
}
