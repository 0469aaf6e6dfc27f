import type { LoginConfig, Timeouts } from '../config/config.js';
import type { Outcome } from '../isolation/plan.js';
import type { Scope } from '../isolation/scope.js';
import { unreachable } from '../pool/pool.js';
import type { Settings } from '../pool/settings.js';
import type { TenantMeter } from '../telemetry/metrics.js';
import type { Tenant } from '../tenants/tenant-directory.js';
import type { Database } from './database.js';
import { Refused } from './refused.js';
import { formatSearchPath, isSharedSchema, parseSearchPath } from './search-path.js';
import { serverContext, withTenantRole } from './server-context.js';
import type { Services } from './services.js';
import type { View } from './session-state.js';
import { parseDuration, statementLimit, type TimeLimit } from './statement-timeout.js';

/** Whom a statement runs for, and all that follows from that. */
export interface Target {
  readonly tenant: Tenant | undefined;
  readonly database: Database;
  readonly scope: Scope;
  readonly context: Settings;
  readonly meter: TenantMeter;
  readonly timeouts: Timeouts;
  readonly limit: TimeLimit;
  /** The session's state that it was worked out from. */
  readonly view: View;
}

export interface Routed {
  readonly target: Target;
  readonly outcome: Outcome;
}

/** Finds a statement's tenant and plan. Where that takes time, it calls `wait` and returns undefined: ask again. */
export class Router {
  #target: Target | undefined;
  /** Plans from the worker thread, kept here because they may be too large for the cache. */
  #awaited: Map<string, { readonly scope: Scope; readonly outcome: Outcome }> | undefined;
  #refreshed = false;
  #defaultPath: string | undefined;

  constructor(
    private readonly services: Services,
    private readonly login: LoginConfig,
    private readonly wait: (work: Promise<unknown>) => void,
  ) {}

  get tenant(): Tenant | undefined {
    const { access } = this.login;
    return access.kind === 'bound' ? this.services.tenants.find(access.tenant) : undefined;
  }

  get database(): Database {
    const { databases } = this.services;
    const { tenant } = this;
    return (tenant ? databases.get(tenant.database) : databases.values().next().value) as Database;
  }

  /** The search_path of a client that has set none. */
  get defaultPath(): string {
    const schema = this.#schemaOf(this.tenant);
    const shared = this.services.config.rules.sharedSchemas;
    this.#defaultPath ??= formatSearchPath(schema === undefined ? shared : [schema, ...shared]);
    return this.#defaultPath;
  }

  get meter(): TenantMeter {
    return this.#target?.meter ?? this.services.metrics.tenant(this.tenant?.name);
  }

  route(sql: string, view: View): Routed | undefined {
    const target = this.target(view);
    const outcome = target && this.#plan(sql, target.scope);
    if (!target || !outcome) return undefined;
    if (outcome.kind !== 'refusal' || !outcome.unknownName || this.#refreshed) return { target, outcome };
    this.#refreshed = true;
    // If the database is away, the refusal stands.
    this.wait(target.database.catalog.refresh(target.scope.ownSchema?.name).catch(() => {}));
    return undefined;
  }

  /** Ends the work on one client message. */
  forget(): void {
    this.#awaited = undefined;
    this.#refreshed = false;
  }

  checkTenant(name: string): void {
    if (name === '' || name === this.tenant?.name) return;
    throw new Refused('other_tenant', '42501', `login "${this.login.name}" cannot choose tenant "${name}"`);
  }

  checkSearchPath(path: readonly string[]): void {
    const { schemaPrefix } = this.services.config.rules;
    const foreign = path.find((name) => name.startsWith(schemaPrefix) && name !== this.#schemaOf(this.tenant));
    if (foreign === undefined) return;
    throw new Refused('other_tenant', '42501', `permission denied for schema ${foreign}`, {
      detail: `It is not the schema of a tenant that login "${this.login.name}" may use.`,
    });
  }

  #plan(sql: string, scope: Scope): Outcome | undefined {
    const awaited = this.#awaited?.get(sql);
    if (awaited?.scope === scope) return awaited.outcome;
    const result = this.services.planner.plan(sql, scope);
    if (!(result instanceof Promise)) return result;
    this.wait(
      result.then((outcome) => {
        this.#awaited = (this.#awaited ?? new Map()).set(sql, { scope, outcome });
      }),
    );
    return undefined;
  }

  target(view: View): Target | undefined {
    if (this.#target?.view === view && isFresh(this.#target)) return this.#target;
    const { config, metrics } = this.services;
    const { tenant, database } = this;
    const schemaName = this.#schemaOf(tenant);
    const ownSchema = schemaName === undefined ? undefined : database.catalog.schema(schemaName);
    if (schemaName !== undefined && !ownSchema) {
      this.wait(database.catalog.loadSchema(schemaName).catch(() => Promise.reject(unreachable(database.name))));
      return undefined;
    }
    const { rules } = config;
    const { visible: settings, temporary } = view;
    const path = settings.get('search_path');
    const shared =
      path === undefined
        ? rules.sharedSchemas
        : parseSearchPath(path).filter((name) => isSharedSchema(name, rules.schemaPrefix));
    const timeouts = { ...config.timeouts, ...tenant?.timeouts };
    const requested = settings.get('statement_timeout');
    const scope = database.scope(rules, tenant?.id !== undefined, ownSchema, shared);
    const context = serverContext(schemaName === undefined ? shared : [schemaName, ...shared], timeouts);
    this.#target = {
      tenant,
      database,
      scope: temporary.size > 0 ? { ...scope, temporary } : scope,
      context: rules.hardened ? withTenantRole(context, scope.catalog.tenantRole, tenant?.id) : context,
      meter: metrics.tenant(tenant?.name),
      timeouts,
      limit: statementLimit(
        timeouts,
        requested === undefined ? undefined : parseDuration('statement_timeout', requested),
      ),
      view,
    };
    return this.#target;
  }

  #schemaOf(tenant: Tenant | undefined): string | undefined {
    return tenant?.isolation === 'schema' ? this.services.config.rules.schemaPrefix + tenant.name : undefined;
  }
}

function isFresh({ scope, database: { catalog } }: Target): boolean {
  return (
    scope.catalog === catalog.current && (!scope.ownSchema || scope.ownSchema === catalog.schema(scope.ownSchema.name))
  );
}
