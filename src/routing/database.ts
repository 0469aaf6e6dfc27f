import type { Catalog, Schema } from '../catalog/catalog.js';
import type { CatalogSource } from '../catalog/catalog-source.js';
import { respell, type Scope } from '../isolation/index.js';
import type { Pool } from '../pool/pool.js';
import type { ServerConnection } from '../pool/server-connection.js';
import { asRole, type OwnRole } from '../tenants/placement.js';
import type { Endpoint } from '../wire/endpoint.js';
import type { Replica } from './replicas/replica.js';
import type { Replicas } from './replicas/replicas.js';

/** Clients choose their search_path, so the scopes kept for one schema need a bound. */
const MAX_SCOPES = 256;

/** One upstream database, and what it holds. */
export class Database {
  /** When a client last took a connection to it, and how many hold one now. */
  usedAt = 0;
  lent = 0;
  closed = false;
  readonly #scopes = new WeakMap<Catalog | Schema, Map<string, Scope>>();
  /** By the name of a tenant's own role. */
  readonly #roleEndpoints = new Map<string, Endpoint>();
  #endpoint: Endpoint;

  constructor(
    readonly name: string,
    endpoint: Endpoint,
    readonly pool: Pool,
    /** Another after a pause, as the server may be another. */
    public catalog: CatalogSource,
    readonly replicas: Replicas,
  ) {
    this.#endpoint = endpoint;
  }

  /** Where a tenant's statements go. The same role gives the same object. */
  endpointAs(role: OwnRole | undefined): Endpoint {
    if (!role) return this.#endpoint;
    const known = this.#roleEndpoints.get(role.name);
    if (known?.password === role.password) return known;
    this.forgetRole(role.name);
    const endpoint = asRole(this.#endpoint, role);
    this.#roleEndpoints.set(role.name, endpoint);
    return endpoint;
  }

  /** Closes a role's connections. */
  forgetRole(name: string): void {
    const endpoint = this.#roleEndpoints.get(name);
    if (endpoint) this.pool.retire(endpoint);
    this.#roleEndpoints.delete(name);
  }

  /** For a new password or certificate. Connections in use stay until they come back. */
  redirect(endpoint: Endpoint): void {
    this.#retireAll();
    this.#endpoint = endpoint;
  }

  /** Equal parts give the same object, which is what lets clients share plans. */
  scope(parts: Omit<Scope, 'catalog'>): Scope {
    const catalog = this.catalog.current;
    const { rules: written, tenancy, ...plain } = parts;
    const owner = tenancy.kind === 'schema' ? tenancy.schema : catalog;
    const rules = respell(written, catalog);
    const scopes = this.#scopes.get(owner) ?? new Map<string, Scope>();
    const key = JSON.stringify([
      tenancy.kind,
      tenancy.hasId,
      tenancy.role,
      'copies' in tenancy && tenancy.copies,
      plain,
    ]);
    const known = scopes.get(key);
    if (known?.catalog === catalog && known.rules === rules) return known;
    if (scopes.size >= MAX_SCOPES) scopes.clear();
    const scope = { catalog, ...parts, rules };
    this.#scopes.set(owner, scopes.set(key, scope));
    return scope;
  }

  takeBack(server: ServerConnection, replica?: Replica): void {
    this.lent -= 1;
    const { endpoint } = server;
    const own = replica?.endpointFor(this.#endpoint) ?? this.#endpoint;
    const current = endpoint.isTenant ? this.#roleEndpoints.get(endpoint.user) : own;
    if (this.closed || endpoint !== current) server.close();
    (replica ?? this).pool.giveBack(server);
  }

  close(): Promise<void> {
    this.closed = true;
    this.#retireAll();
    return this.catalog.close();
  }

  #retireAll(): void {
    this.pool.retire(this.#endpoint);
    for (const replica of this.replicas.all) replica.pool.retire(replica.endpointFor(this.#endpoint));
    for (const name of this.#roleEndpoints.keys()) this.forgetRole(name);
  }
}
