import type { ClientBase } from 'pg';
import type { Logger } from '../telemetry/log.js';
import { within } from '../wire/no-answer.js';
import type { Catalog, Schema } from './catalog.js';
import { type AsOwner, CatalogConnection } from './catalog-connection.js';
import type { CatalogServer } from './catalog-server.js';
import { type Confinement, readConfinement } from './confinement.js';
import { describeAddress, describeFailure } from './direct-connection.js';
import { type Reading, takeReading } from './read-catalog.js';
import { Rounds } from './rounds.js';
import { keepIfEqual } from './schemas.js';
import { readPosition } from './snapshot.js';
import { type Moment, TenantSchemas } from './tenant-schemas.js';

const POLL_MS = 500;
const RECHECK_AFTER_MS = 600;
/** No picture is used once it has gone unchecked for this long, unless the database is away. */
const STALE_AFTER_MS = 900;
/** How many tenant schemas are checked before another job gets the connection. */
const BATCH = 100;
/** A position is read in no time, so a connection that takes this long is dead. */
const POSITION_WAIT_MS = 5000;

export interface CatalogOptions {
  readonly schemaPrefix: string;
  readonly log: Logger;
  /** Another database on the same server than the URL's. */
  readonly database?: string | undefined;
  /** Where a tenant's role owns that database, the URL's role must not go. */
  readonly asOwner?: AsOwner | undefined;
}

/** Keeps the picture of one database fresh. While the database is away, the last picture stands. */
export class CatalogSource {
  readonly #tenants = new TenantSchemas();
  /** A client can ask for these at will, by naming a table that does not exist. */
  readonly #refreshes = new Rounds(25, async (names) => {
    await this.#attempt((client) => this.#checkShared(client));
    await this.#checkTenants(names);
  });
  /** A client waits for these, but needs one only when its schema has gone stale, so they take no rest. */
  readonly #loads = new Rounds(0, (names) => this.#checkTenants(names));
  readonly #rechecks = new Rounds(100, (names) => this.#checkTenants(names));
  /** On a connection that lasts for one round. A failure is the tenant's own, and says nothing of the database. */
  readonly #largeLoads = new Rounds(100, async (names) => {
    await this.#spare
      .use(async (client) => this.#tenants.check(client, names, await this.#observe(client), true))
      .catch((error) => this.#options.log.warn({ cause: describeFailure(error) }, 'cannot read a large schema'));
    this.#spare.rest();
  });
  readonly #timer = setInterval(() => this.#paused || void this.refresh(), POLL_MS).unref();
  #paused = false;
  #pauses = 0;
  /** A picture that was last checked before this time is not used. */
  #renewedAt = 0;
  #sharedCheckedAt = performance.now();
  #latest: Moment;
  #failure: string | undefined;
  #closed = false;
  readonly #connection: CatalogConnection;
  readonly #spare: CatalogConnection;
  readonly #options: CatalogOptions;
  #reading: Reading;
  #confinement: Confinement;
  /** The database's position when `reading` was last checked. */
  #position: string;

  private constructor(
    connection: CatalogConnection,
    options: CatalogOptions,
    reading: Reading,
    confinement: Confinement,
    position: string,
  ) {
    this.#confinement = confinement;
    this.#connection = connection;
    this.#spare = connection.another();
    this.#options = options;
    this.#reading = reading;
    this.#position = position;
    this.#latest = { time: performance.now(), position, catalog: reading.catalog };
  }

  static async open(server: CatalogServer, options: CatalogOptions): Promise<CatalogSource> {
    const connection = new CatalogConnection(server, options.database, options.asOwner);
    try {
      return await connection.use(async (client) => {
        const position = await readPosition(client);
        const reading = await takeReading(client, options.schemaPrefix, undefined);
        return new CatalogSource(
          connection,
          options,
          reading,
          await readConfinement(client, options.schemaPrefix),
          position,
        );
      });
    } catch (cause) {
      await connection.close();
      const address = describeAddress(server.url);
      throw new Error(`cannot connect to the database at ${address}: ${describeFailure(cause)}`, { cause });
    }
  }

  /** The same object until something in it changes. */
  get current(): Catalog {
    return this.#reading.catalog;
  }

  /** Likewise. */
  get confinement(): Confinement {
    return this.#confinement;
  }

  /** Whether the latest check reached the database. */
  get reachable(): boolean {
    return this.#failure === undefined;
  }

  get closed(): boolean {
    return this.#closed;
  }

  /** When the last check that got an answer began. */
  get heardAt(): number {
    return this.#latest.time;
  }

  /** It has been paused for so long that its picture must be checked before it is used. */
  get stale(): boolean {
    return this.#paused && this.#isOutdated(this.#sharedCheckedAt);
  }

  /** Stops polling, and gives up the connection. */
  pause(): void {
    this.#paused = true;
    this.#pauses += 1;
    this.#connection.rest();
  }

  async resume(): Promise<void> {
    const pauses = this.#pauses;
    await this.#refreshes.join(undefined);
    // It may have had to make way again meanwhile.
    if (this.#pauses === pauses) this.#paused = false;
  }

  /** A tenant's schema, if a fresh picture of it is held. Otherwise wait for `loadSchema`. */
  schema(name: string): Schema | undefined {
    const picture = this.#tenants.get(name);
    if (!picture) return undefined;
    const checkedAt = TenantSchemas.checkedAt(picture, this.#latest);
    if (this.#isOutdated(checkedAt) && this.#failure === undefined) return undefined;
    if (performance.now() - checkedAt > RECHECK_AFTER_MS)
      void (this.#tenants.isLarge(name) ? this.#largeLoads : this.#rechecks).join(name);
    return picture.schema;
  }

  /** A schema that does not exist is empty. Rejects only if the database is away and no picture is held. */
  async loadSchema(name: string): Promise<Schema> {
    const fresh = this.schema(name);
    if (fresh) return fresh;
    await this.#loads.join(name);
    await this.#loadIfLarge(name);
    const picture = this.#tenants.get(name);
    if (picture) return picture.schema;
    throw new Error(`cannot read the tenant's schema: ${this.#failure ?? 'the catalog is closed'}`);
  }

  /** Resolves once a check that began after this call has ended, or failed. */
  async refresh(tenantSchema?: string): Promise<void> {
    await this.#refreshes.join(tenantSchema);
    await this.#loadIfLarge(tenantSchema);
    if (this.#paused) this.#connection.rest();
  }

  /** Resolves once no picture from before the call will be used, with false if the database could not be read. */
  async renew(): Promise<boolean> {
    this.#renewedAt = performance.now();
    if (this.#paused || this.#closed) {
      // It is stale now, and a `resume` that began earlier must leave it so.
      this.#pauses += 1;
      return true;
    }
    await this.refresh();
    return this.reachable;
  }

  /** The last picture can still be looked at. */
  async close(): Promise<void> {
    this.#closed = true;
    this.#failure = 'the catalog is closed';
    clearInterval(this.#timer);
    await Promise.all([this.#connection.close(), this.#spare.close()]);
  }

  async #loadIfLarge(name: string | undefined): Promise<void> {
    if (name !== undefined && this.#tenants.isLarge(name)) await this.#largeLoads.join(name);
  }

  #isOutdated(checkedAt: number): boolean {
    return checkedAt < this.#renewedAt || performance.now() - checkedAt > STALE_AFTER_MS;
  }

  async #checkShared(client: ClientBase): Promise<void> {
    const now = await this.#observe(client);
    if (now.position !== this.#position || this.#reading.incomplete) {
      this.#reading = await takeReading(client, this.#options.schemaPrefix, this.#reading);
      this.#confinement = keepIfEqual(this.#confinement, await readConfinement(client, this.#options.schemaPrefix));
    }
    this.#position = now.position;
    this.#sharedCheckedAt = now.time;
    if (this.current === now.catalog) return;
    this.#latest = { ...now, catalog: this.current };
    this.#options.log.debug('the catalog changed');
  }

  async #checkTenants(names: readonly string[]): Promise<void> {
    for (let start = 0; start < names.length; start += BATCH) {
      const batch = names.slice(start, start + BATCH);
      await this.#attempt(async (client) => this.#tenants.check(client, batch, await this.#observe(client)));
    }
  }

  /** Comes before the reading that it dates, so a commit between the two is looked at again. */
  async #observe(client: ClientBase): Promise<Moment> {
    const time = performance.now();
    this.#latest = { time, position: await within(POSITION_WAIT_MS, readPosition(client)), catalog: this.current };
    return this.#latest;
  }

  /** Never rejects, and logs an outage once. A connection that died while idle gets a second try. */
  async #attempt(check: (client: ClientBase) => Promise<void>): Promise<void> {
    const { log } = this.#options;
    try {
      await this.#connection.use(check).catch((error: unknown) => {
        if (this.#failure !== undefined) throw error;
        return this.#connection.use(check);
      });
      if (this.#failure !== undefined) log.info('the catalog can be read again');
      this.#failure = undefined;
    } catch (error) {
      if (this.#closed) return;
      const cause = describeFailure(error);
      if (this.#failure === undefined) log.warn({ cause }, 'cannot read the catalog; keeping the last picture');
      this.#failure = cause;
    }
  }
}
