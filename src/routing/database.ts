import type { Catalog, Schema } from '../catalog/catalog.js';
import type { CatalogSource } from '../catalog/catalog-source.js';
import type { Scope } from '../isolation/index.js';
import { respell } from '../isolation/index.js';
import type { Pool } from '../pool/pool.js';
import type { ServerConnection } from '../pool/server-connection.js';
import type { Endpoint } from '../wire/endpoint.js';

/** Clients choose their search_path, so the scopes kept for one schema need a bound. */
const MAX_SCOPES = 256;

/** One upstream database, and what it holds. */
export class Database {
  /** When a client last took a connection to it, and how many hold one now. */
  usedAt = 0;
  lent = 0;
  closed = false;
  readonly #scopes = new WeakMap<Catalog | Schema, Map<string, Scope>>();

  constructor(
    readonly name: string,
    /** A new password replaces it. */
    public endpoint: Endpoint,
    readonly pool: Pool,
    readonly catalog: CatalogSource,
  ) {}

  /** Equal parts give the same object, which is what lets clients share plans. */
  scope(parts: Omit<Scope, 'catalog'>): Scope {
    const catalog = this.catalog.current;
    const { rules: written, tenancy, ...plain } = parts;
    const owner = tenancy.kind === 'schema' ? tenancy.schema : catalog;
    const rules = respell(written, catalog);
    const scopes = this.#scopes.get(owner) ?? new Map<string, Scope>();
    const key = JSON.stringify([tenancy.kind, tenancy.hasId, tenancy.role, plain]);
    const known = scopes.get(key);
    if (known?.catalog === catalog && known.rules === rules) return known;
    if (scopes.size >= MAX_SCOPES) scopes.clear();
    const scope = { catalog, ...parts, rules };
    this.#scopes.set(owner, scopes.set(key, scope));
    return scope;
  }

  takeBack(server: ServerConnection): void {
    this.lent -= 1;
    if (this.closed || server.endpoint !== this.endpoint) server.close();
    this.pool.giveBack(server);
  }

  close(): Promise<void> {
    this.closed = true;
    this.pool.retire(this.endpoint);
    return this.catalog.close();
  }
}
