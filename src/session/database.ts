import type { Catalog, Schema } from '../catalog/catalog.js';
import { CatalogSource } from '../catalog/catalog-source.js';
import type { Config, DatabaseConfig, Rules } from '../config/config.js';
import type { Scope } from '../isolation/scope.js';
import { NotificationHub } from '../pool/notification-hub.js';
import { ParameterProbe } from '../pool/parameter-probe.js';
import { Pool } from '../pool/pool.js';
import type { Logger } from '../telemetry/log.js';
import { parseUpstream } from '../wire/upstream.js';
import { serverContext } from './server-context.js';

/** Clients choose their search_path, so the scopes kept for one schema need a bound. */
const MAX_SCOPES = 64;

/** One upstream database: its connections, and what it holds. */
export class Database {
  readonly #scopes = new WeakMap<Catalog | Schema, Map<string, Scope>>();

  static async open({ name, url, poolSize }: DatabaseConfig, config: Config, log: Logger): Promise<Database> {
    const upstream = parseUpstream(url);
    const catalog = await CatalogSource.open(url, { schemaPrefix: config.rules.schemaPrefix, log });
    const context = serverContext(config.rules.sharedSchemas, config.timeouts);
    const pool = new Pool({ name, upstream, size: poolSize, context, log });
    return new Database(name, pool, catalog, new ParameterProbe(upstream), new NotificationHub(url));
  }

  private constructor(
    readonly name: string,
    readonly pool: Pool,
    readonly catalog: CatalogSource,
    readonly probe: ParameterProbe,
    readonly hub: NotificationHub,
  ) {}

  /** Equal arguments give the same object, which is what lets clients share plans. */
  scope(rules: Rules, hasTenantId: boolean, ownSchema: Schema | undefined, searchPath: readonly string[]): Scope {
    const catalog = this.catalog.current;
    const scopes = this.#scopes.get(ownSchema ?? catalog) ?? new Map<string, Scope>();
    const key = JSON.stringify([hasTenantId, searchPath]);
    const known = scopes.get(key);
    if (known?.catalog === catalog && known.rules === rules) return known;
    if (scopes.size >= MAX_SCOPES) scopes.clear();
    const scope = { catalog, rules, hasTenantId, ownSchema, searchPath };
    this.#scopes.set(ownSchema ?? catalog, scopes.set(key, scope));
    return scope;
  }

  async close(): Promise<void> {
    this.pool.close();
    this.hub.close();
    await this.catalog.close();
  }
}
