import type { LoginConfig, Timeouts } from '../config/config.js';
import type { Scope } from '../isolation/scope.js';
import { unreachable } from '../pool/pool.js';
import type { Settings } from '../pool/settings.js';
import type { TenantMeter } from '../telemetry/metrics.js';
import type { Tenant } from '../tenants/tenant-directory.js';
import type { Database } from './database.js';
import { formatSearchPath, isSharedSchema, parseSearchPath } from './search-path.js';
import { serverContext, withTenantRole } from './server-context.js';
import type { Services } from './services.js';
import type { Tracked } from './session-state.js';
import { parseDuration, statementLimit, type TimeLimit } from './statement-timeout.js';

/** Whom a statement runs for, and all that follows from that. Clients with the same settings share one. */
export interface Target {
  readonly tenant: Tenant | undefined;
  readonly database: Database;
  readonly scope: Scope;
  /** As SHOW gives it, unless the client has set one. */
  readonly searchPath: string;
  readonly context: Settings;
  readonly meter: TenantMeter;
  readonly timeouts: Timeouts;
  readonly limit: TimeLimit;
}

/** Clients choose their settings, so the targets kept for one tenant need a bound. */
const MAX_EACH = 16;

export function isFresh({ scope, database: { catalog, closed } }: Target): boolean {
  if (closed || catalog.stale) return false;
  return (
    scope.catalog === catalog.current && (!scope.ownSchema || scope.ownSchema === catalog.schema(scope.ownSchema.name))
  );
}

const labelledScopes = new WeakMap<Scope, Scope>();

/** For a tenant without a schema that a statement has chosen by a schema's name. */
export function withPrefixAsLabel(target: Target): Target {
  const scope = labelledScopes.get(target.scope) ?? { ...target.scope, prefixMeansShared: true };
  labelledScopes.set(target.scope, scope);
  return { ...target, scope };
}

/** Makes and keeps targets, so that changing tenant costs a look-up. */
export class Targets {
  readonly #known = new WeakMap<object, Map<string, Target>>();

  constructor(private readonly services: Pick<Services, 'config' | 'databases' | 'metrics'>) {}

  /** A promise means that the tenant's database or schema is being read: ask again when it resolves. */
  find(tenant: Tenant | undefined, login: LoginConfig, settings: Tracked): Target | Promise<unknown> {
    const [path, timeout] = [settings.get('search_path'), settings.get('statement_timeout')];
    const key =
      path === undefined && timeout === undefined && !login.ddl ? '' : JSON.stringify([path, timeout, login.ddl]);
    const targets = this.#known.get(tenant ?? this) ?? new Map<string, Target>();
    const known = targets.get(key);
    if (known && isFresh(known)) return known;
    const target = this.#make(tenant, login, path, timeout);
    if (target instanceof Promise) return target;
    if (targets.size >= MAX_EACH) targets.clear();
    this.#known.set(tenant ?? this, targets.set(key, target));
    return target;
  }

  /** The path of a client that has set none. */
  defaultPath(tenant: Tenant | undefined): string {
    return formatSearchPath(this.#withOwnSchema(tenant, this.services.config.rules.sharedSchemas));
  }

  #make(
    tenant: Tenant | undefined,
    { ddl }: LoginConfig,
    path: string | undefined,
    timeout: string | undefined,
  ): Target | Promise<unknown> {
    const { config, metrics, databases } = this.services;
    const { rules } = config;
    const database = databases.of(tenant);
    if (database instanceof Promise) return database;
    const [schemaName] = this.#withOwnSchema(tenant, []);
    const ownSchema = schemaName === undefined ? undefined : database.catalog.schema(schemaName);
    if (schemaName !== undefined && !ownSchema) {
      return database.catalog.loadSchema(schemaName).catch(() => Promise.reject(unreachable(database.name)));
    }
    const shared =
      path === undefined
        ? rules.sharedSchemas
        : parseSearchPath(path).filter((name) => isSharedSchema(name, rules.schemaPrefix));
    const timeouts = { ...config.timeouts, ...tenant?.timeouts };
    const ownsDatabase = tenant?.isolation === 'database';
    const scope = database.scope({
      rules,
      hasTenantId: tenant?.id !== undefined,
      ownSchema,
      searchPath: shared,
      ownsDatabase,
      ddl,
    });
    const context = serverContext(this.#withOwnSchema(tenant, shared), timeouts);
    return {
      tenant,
      database,
      scope,
      searchPath: this.defaultPath(tenant),
      context:
        rules.hardened && !ownsDatabase ? withTenantRole(context, scope.catalog.tenantRole, tenant?.id) : context,
      meter: metrics.tenant(tenant?.name),
      timeouts,
      limit: statementLimit(timeouts, timeout === undefined ? undefined : parseDuration('statement_timeout', timeout)),
    };
  }

  #withOwnSchema(tenant: Tenant | undefined, shared: readonly string[]): readonly string[] {
    return tenant?.isolation === 'schema' ? [this.services.config.rules.schemaPrefix + tenant.name, ...shared] : shared;
  }
}
