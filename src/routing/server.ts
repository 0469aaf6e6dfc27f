import { performance } from 'node:perf_hooks';
import { CatalogServer } from '../catalog/catalog-server.js';
import { CatalogSource } from '../catalog/catalog-source.js';
import { connectDirectly } from '../catalog/direct-connection.js';
import { connectAsRole } from '../catalog/role-connection.js';
import type { Config, DatabaseConfig } from '../config/config.js';
import { NotificationHub } from '../pool/notification-hub.js';
import { ParameterProbe } from '../pool/parameter-probe.js';
import { Pool, unreachable } from '../pool/pool.js';
import { Reachability, type ServerState } from '../pool/reachability.js';
import type { ReportedParameters } from '../pool/reported-parameters.js';
import { openSession } from '../pool/server-login.js';
import type { SettingValues } from '../pool/settings.js';
import type { Logger } from '../telemetry/log.js';
import { asRole, type OwnRole } from '../tenants/placement.js';
import { type Endpoint, parseEndpoint } from '../wire/endpoint.js';
import { within } from '../wire/no-answer.js';
import { SqlError } from '../wire/sql-error.js';
import { Database } from './database.js';
import { Replicas } from './replicas/replicas.js';
import { serverContext } from './server-context.js';

const SLEEP_AFTER_MS = 3000;
/** An empty pool proves nothing, so one that is asked whether it is ready logs in this often. */
const PROOF_LASTS_MS = 5000;
/** How long closing waits for the statements that it has to end. */
const TERMINATION_WAIT_MS = 3000;

/** A tenant's own database, or with `undefined` the one in the URL. */
type Name = string | undefined;

/** One entry under `databases`: its own database, and those of the tenants that are placed beside it. */
export class Server {
  readonly pool: Pool;
  readonly replicas: Replicas;
  readonly #catalogs: CatalogServer;
  readonly #probe = new ParameterProbe(() => (this.#reachability.state === 'silent' ? undefined : this.#endpoint));
  readonly #reachability: Reachability;
  readonly #hubs = new Map<string, NotificationHub>();
  readonly #databases = new Map<Name, Database>();
  readonly #owners = new Map<Name, OwnRole | undefined>();
  readonly #opening = new Map<Name, Promise<void>>();
  /** The tenants' databases whose catalogs are being polled, the longest awake first. */
  readonly #awake = new Set<Database>();
  readonly #schemaPrefix: string;
  readonly #log: Logger;
  #entry: DatabaseConfig;
  #endpoint: Endpoint;
  #closed = false;
  /** It is paused, and opens no connection by itself. */
  resting = false;

  constructor(entry: DatabaseConfig, { rules, timeouts }: Config, log: Logger) {
    this.#entry = entry;
    this.#endpoint = endpointOf(entry.url);
    this.#schemaPrefix = rules.schemaPrefix;
    this.#log = log;
    const context = serverContext(rules.sharedSchemas, timeouts);
    this.pool = new Pool({ ...poolLimits(entry), name: entry.name, context, home: () => this.#endpoint, log });
    this.replicas = new Replicas(this.pool.options);
    this.#catalogs = new CatalogServer(entry.url, entry.poolSize);
    this.#reachability = new Reachability({
      logIn: async () => (await openSession(this.#endpoint, context)).close(),
      heardAt: () => Math.max(this.pool.heardAt, this.#databases.get(undefined)?.catalog.heardAt ?? 0),
      changed: (state, cause) => this.#noteState(state, cause),
    });
  }

  /** Whether a statement could be planned and sent. A pool that cannot log in still has what it has opened. */
  get ready(): boolean {
    const { state } = this.#reachability;
    const canLend = state === 'up' || (state === 'refusing' && this.pool.idleCount + this.pool.activeCount > 0);
    return canLend && this.#databases.get(undefined)?.catalog.reachable === true;
  }

  /** Has `ready` confirmed soon, if nothing else would show a change. */
  confirmReadiness(): void {
    if (!this.resting && this.pool.idleCount + this.pool.activeCount === 0) this.#reachability.renew(PROOF_LASTS_MS);
  }

  /** The entry must lead to the same place. Connections in use stay, and new ones follow the new URL. */
  reconfigure(entry: DatabaseConfig): void {
    const isNewUrl = entry.url !== this.#entry.url;
    this.#entry = entry;
    this.pool.options = { ...this.pool.options, ...poolLimits(entry) };
    this.#catalogs.limit = entry.poolSize;
    this.replicas.reconfigure(entry.replicas ?? [], this.pool.options);
    if (!isNewUrl) return;
    this.#endpoint = parseEndpoint(entry.url);
    this.#catalogs.redirect(entry.url);
    for (const [name, database] of this.#databases) database.redirect(parseEndpoint(entry.url, name));
  }

  /** A promise means that the database is being opened or read: ask again when it resolves. */
  database(name: Name, owner?: OwnRole): Database | Promise<unknown> {
    // Its catalog is read as its owner, which `harden` may just have given it.
    if (name !== undefined && !isSameRole(this.#owners.get(name), owner)) this.release(name);
    const database = this.#databases.get(name);
    if (!database) return this.open(name, owner).catch((error: Error) => this.#failToReach(name, error));
    if (!database.catalog.stale) return database;
    this.#wake(database);
    return database.catalog.resume();
  }

  /** Reads a database's catalog for the first time. It rejects with one line for a person. */
  open(name?: string, owner?: OwnRole): Promise<void> {
    const opening = this.#opening.get(name) ?? this.#open(name, owner).finally(() => this.#opening.delete(name));
    this.#opening.set(name, opening);
    return opening;
  }

  /** What Postgres would report to a client that starts with these settings. */
  parameters(settings: SettingValues): Promise<ReportedParameters> {
    const maxAge = this.resting ? Number.POSITIVE_INFINITY : this.#entry.connectionLifetime;
    return this.#probe.parameters(settings, maxAge).catch((error: Error) => {
      // Only a complaint about the client's own settings is the client's business.
      if (error instanceof SqlError && ['22', '42', '0A'].includes(error.code.slice(0, 2))) throw error;
      return this.#failToReach(undefined, error);
    });
  }

  canReport(settings: SettingValues): boolean {
    return !this.resting || this.#probe.knows(settings);
  }

  /** A database of which enough is known to plan with no connection. */
  remembered(name: Name, schema: string | undefined): Database | undefined {
    const database = this.#databases.get(name);
    if (!database || database.catalog.stale) return undefined;
    return schema === undefined || database.catalog.schema(schema) ? database : undefined;
  }

  /** Closes every connection but those that sessions are pinned to. */
  async rest(): Promise<void> {
    this.resting = true;
    this.pool.notePause(true);
    this.replicas.notePause(true);
    await Promise.allSettled(this.#opening.values());
    await Promise.all([
      ...[...this.#hubs.values()].map((hub) => hub.rest()),
      ...[...this.#databases.values()].map(({ catalog }) => catalog.close()),
    ]);
  }

  /** Reads the server as if for the first time, since an upgrade changes oids. It rejects if the server is away. */
  async reconnect(): Promise<void> {
    await this.#reachability.confirm();
    await (this.#databases.has(undefined) ? this.#reread(undefined) : this.open());
    const pinned = [...this.#databases].filter(([name, { lent }]) => name !== undefined && lent > 0);
    await Promise.allSettled(pinned.map(([name]) => this.#reread(name)));
    await Promise.all([...this.#hubs.values()].map((hub) => hub.wake()));
  }

  /** Ends a pause. What `reconnect` has not read opens again when it is used. */
  wake(): void {
    if (this.resting) this.#probe.forget();
    this.resting = false;
    this.pool.notePause(false);
    this.replicas.notePause(false);
    for (const [name, { catalog }] of this.#databases) if (catalog.closed) this.release(name);
    for (const hub of this.#hubs.values()) void hub.wake();
  }

  /** `owner` is the role that owns the database, where the URL's role must not go. */
  hub(name: Name, owner: OwnRole | undefined): NotificationHub {
    const key = hubKey(name, owner);
    const hub =
      this.#hubs.get(key) ??
      new NotificationHub(async (options) => {
        const endpoint = asRole(parseEndpoint(this.#entry.url, name), owner);
        return owner ? connectAsRole(this.#endpoint, endpoint, options) : connectDirectly(endpoint, options);
      }, this.resting);
    this.#hubs.set(key, hub);
    return hub;
  }

  /** Resolves once no picture from before the call will be used, with whether every database could be read. */
  async renewCatalogs(): Promise<boolean> {
    await Promise.allSettled(this.#opening.values());
    return (await Promise.all([...this.#databases.values()].map(({ catalog }) => catalog.renew()))).every(Boolean);
  }

  /** Lets go of a tenant's own database. */
  release(name: Name): void {
    const database = this.#databases.get(name);
    if (!database) return;
    this.#databases.delete(name);
    this.#owners.delete(name);
    this.#awake.delete(database);
    void database.close();
  }

  /** Lets go of a role that its tenant no longer has. */
  forgetRole(name: Name, role: OwnRole): void {
    this.#databases.get(name)?.forgetRole(role.name);
    this.#hubs.delete(hubKey(name, role));
  }

  sweep(now: number): void {
    if (this.resting) return;
    this.#reachability.tick(now, this.pool.failedAt);
    this.replicas.poll();
    // Reachability logs why it is away.
    if (!this.#databases.has(undefined) && this.#reachability.state === 'up') this.open().catch(() => {});
    for (const [name, database] of this.#databases) {
      if (name === undefined) continue;
      if (now - database.usedAt > SLEEP_AFTER_MS) this.#sleep(database);
      if (database.lent === 0 && now - database.usedAt > this.#entry.idleTimeout) this.release(name);
    }
  }

  async close(): Promise<void> {
    this.#closed = true;
    this.pool.close();
    this.replicas.close();
    for (const hub of this.#hubs.values()) hub.close();
    const closing = [...this.#databases.values()].map((database) => database.close());
    // This ends the catalogs that are still being opened.
    this.#catalogs.noteSilence(true);
    await Promise.all(closing);
    await within(TERMINATION_WAIT_MS, this.pool.terminator.done).catch(() => {});
  }

  #openCatalog(name: Name, owner: OwnRole | undefined): Promise<CatalogSource> {
    const asOwner = owner && ((home: Endpoint) => asRole(home, owner));
    const options = { schemaPrefix: this.#schemaPrefix, log: this.#log, database: name, asOwner };
    return CatalogSource.open(this.#catalogs, options);
  }

  async #reread(name: Name): Promise<void> {
    const catalog = await this.#openCatalog(name, this.#owners.get(name));
    const database = this.#databases.get(name);
    if (!database?.catalog.closed || this.#closed) return catalog.close();
    database.catalog = catalog;
    if (name !== undefined) this.#wake(database);
  }

  async #open(name: Name, owner: OwnRole | undefined): Promise<void> {
    const catalog = await this.#openCatalog(name, owner);
    if (this.#closed) return catalog.close();
    const database = new Database(
      name ?? this.#entry.name,
      parseEndpoint(this.#entry.url, name),
      this.pool,
      catalog,
      this.replicas,
    );
    this.#databases.set(name, database);
    this.#owners.set(name, owner);
    if (name !== undefined) this.#wake(database);
  }

  #failToReach(name: Name, { message }: Error): never {
    const database = name ?? this.#entry.name;
    this.#log.error({ database, cause: message }, 'could not connect to the database');
    throw unreachable(database);
  }

  #noteState(state: ServerState, cause: string | undefined): void {
    if (this.#closed) return;
    const database = this.#entry.name;
    if (state === 'up') this.#log.info({ database }, 'the database can be reached again');
    else this.#log.error({ database, cause }, 'cannot log in to the database');
    this.pool.noteSilence(state === 'silent');
    this.#catalogs.noteSilence(state === 'silent');
    if (state === 'silent' && !this.resting) for (const hub of this.#hubs.values()) hub.lose();
  }

  /** No more catalogs are polled than can keep a connection. */
  #wake(database: Database): void {
    database.usedAt = performance.now();
    this.#awake.add(database);
    for (const oldest of this.#awake) if (this.#awake.size > this.#catalogs.limit) this.#sleep(oldest);
  }

  #sleep(database: Database): void {
    if (this.#awake.delete(database)) database.catalog.pause();
  }
}

const isSameRole = (a: OwnRole | undefined, b: OwnRole | undefined) =>
  a?.name === b?.name && a?.password === b?.password;

const hubKey = (name: Name, role: OwnRole | undefined) => JSON.stringify([name, role?.name, role?.password]);

const poolLimits = ({ poolSize, idleTimeout, connectionLifetime }: DatabaseConfig) => ({
  size: poolSize,
  idleTimeout,
  lifetime: connectionLifetime,
});

/** As `parseEndpoint`, with a failure that a person can place. */
export function endpointOf(url: string): Endpoint {
  try {
    return parseEndpoint(url);
  } catch (error) {
    throw new Error(`cannot use the database's URL: ${(error as Error).message}`);
  }
}
