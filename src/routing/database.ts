import type { Catalog, Schema } from '../catalog/catalog.js';
import { CatalogSource } from '../catalog/catalog-source.js';
import type { Config, DatabaseConfig } from '../config/config.js';
import type { Scope } from '../isolation/index.js';
import { respell } from '../isolation/index.js';
import { ParameterProbe } from '../pool/parameter-probe.js';
import type { Pool } from '../pool/pool.js';
import type { ServerConnection } from '../pool/server-connection.js';
import type { Logger } from '../telemetry/log.js';
import { type Endpoint, parseEndpoint } from '../wire/endpoint.js';

/** Clients choose their search_path, so the scopes kept for one schema need a bound. */
const MAX_SCOPES = 256;

/** One upstream database, and what it holds. */
export class Database {
  readonly probe: ParameterProbe;
  /** When a client last took a connection to it, and how many hold one now. */
  usedAt = 0;
  lent = 0;
  closed = false;
  readonly #scopes = new WeakMap<Catalog | Schema, Map<string, Scope>>();

  /** `database` is a tenant's own, on the entry's server. */
  static async open(
    { name, url }: DatabaseConfig,
    database: string | undefined,
    pool: Pool,
    { rules }: Config,
    log: Logger,
  ): Promise<Database> {
    const catalog = await CatalogSource.open(url, { schemaPrefix: rules.schemaPrefix, log, database });
    return new Database(database ?? name, parseEndpoint(url, database), pool, catalog);
  }

  private constructor(
    readonly name: string,
    readonly endpoint: Endpoint,
    readonly pool: Pool,
    readonly catalog: CatalogSource,
  ) {
    this.probe = new ParameterProbe(endpoint);
  }

  /** Equal parts give the same object, which is what lets clients share plans. */
  scope(parts: Omit<Scope, 'catalog'>): Scope {
    const catalog = this.catalog.current;
    const { rules: written, tenancy, ...plain } = parts;
    const owner = tenancy.kind === 'schema' ? tenancy.schema : catalog;
    const rules = respell(written, catalog);
    const scopes = this.#scopes.get(owner) ?? new Map<string, Scope>();
    const key = JSON.stringify([tenancy.kind, tenancy.hasId, plain]);
    const known = scopes.get(key);
    if (known?.catalog === catalog && known.rules === rules) return known;
    if (scopes.size >= MAX_SCOPES) scopes.clear();
    const scope = { catalog, ...parts, rules };
    this.#scopes.set(owner, scopes.set(key, scope));
    return scope;
  }

  takeBack(server: ServerConnection): void {
    this.lent -= 1;
    if (this.closed) server.close();
    this.pool.giveBack(server);
  }

  close(): Promise<void> {
    this.closed = true;
    return this.catalog.close();
  }
}
