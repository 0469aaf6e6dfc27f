import type { Confinement } from '../catalog/confinement.js';
import type { ChoiceWay, Config, Limits, LoginConfig } from '../config/config.js';
import { ownsDatabase, type Scope, tenantSchema } from '../isolation/index.js';
import type { MemoryAccount, MemoryBudget } from '../memory/budget.js';
import { unreachable } from '../pool/pool.js';
import type { SettingValues } from '../pool/settings.js';
import type { Metrics, TenantMeter } from '../telemetry/metrics.js';
import type { CostMeter, StatementCosts } from '../telemetry/statement-costs.js';
import {
  holdsCopies,
  type OwnRole,
  type Placement,
  placementOf,
  roleOf,
  schemaOf,
  searchPathOf,
  tenancyOf,
} from '../tenants/placement.js';
import type { Tenant } from '../tenants/tenant-record.js';
import { requireConfined } from './confinement.js';
import type { Database } from './database.js';
import type { Databases } from './databases.js';
import { formatSearchPath, parseSearchPath, sharedPart } from './search-path.js';
import { serverContext, withTenantId, withTenantRole } from './server-context.js';
import { parseDuration, statementLimit, type TimeLimit, type TimeoutLayers } from './statement-timeout.js';
import type { Tracked } from './tenant-choice.js';
import type { TenantUsage, Usages } from './tenant-usage.js';

/** Whom a statement runs for, and all that follows from that. Clients with the same settings share one. */
export interface Target extends TimeoutLayers {
  readonly tenant: Tenant | undefined;
  readonly database: Database;
  /** What its connections log in as, if not as the URL's role. */
  readonly role: OwnRole | undefined;
  /** For a tenant with a role, the state of its database that it was found safe in. */
  readonly confinement: Confinement | undefined;
  readonly scope: Scope;
  /** As SHOW gives it, unless the client has set one. */
  readonly searchPath: string;
  readonly context: SettingValues;
  readonly meter: TenantMeter;
  /** Absent without a tenant, or without a console to show the costs. */
  readonly costs: CostMeter | undefined;
  /** The timeout of a statement that no rule or comment speaks for. */
  readonly limit: TimeLimit;
  readonly limits: Limits;
  /** Absent unless a tenant is chosen whose rate is limited. */
  readonly usage: TenantUsage | undefined;
  /** The tenant's, or the login's if none is chosen. */
  readonly memory: MemoryAccount;
}

/** Clients choose their settings, so the targets kept for one tenant need a bound. */
const MAX_EACH = 16;
const MAX_TERMS = 256;

export function isFresh({ scope, confinement, database: { catalog, closed } }: Terms): boolean {
  if (closed || catalog.stale || (confinement && confinement !== catalog.confinement)) return false;
  const ownSchema = tenantSchema(scope);
  return scope.catalog === catalog.current && (!ownSchema || ownSchema === catalog.schema(ownSchema.name));
}

const labelledScopes = new WeakMap<Scope, Scope>();

/** For a tenant without a schema that a statement has chosen by a schema's name. */
export function withPrefixAsLabel(target: Target): Target {
  const scope = labelledScopes.get(target.scope) ?? { ...target.scope, prefixMeansShared: true };
  labelledScopes.set(target.scope, scope);
  return { ...target, scope };
}

/** What a login adds to a Scope. Logins that add the same share their plans. */
type Privileges = Pick<
  Scope,
  'ddl' | 'asPublic' | 'manageTenants' | 'choosable' | 'role' | 'writer' | 'crossTenant'
> & {
  readonly key: string;
};

const privilegesByLogin = new WeakMap<LoginConfig, Privileges>();

const WAYS_IN_SQL: readonly ChoiceWay[] = ['comment', 'schema', 'setting', 'search_path'];

function choosableBy({ access, manageTenants }: LoginConfig): Scope['choosable'] {
  if (access.kind === 'bound' || !(manageTenants || WAYS_IN_SQL.some((way) => access.ways.has(way)))) return undefined;
  return access.tenants === 'all' ? 'all' : [...access.tenants];
}

function privilegesOf(login: LoginConfig): Privileges {
  const known = privilegesByLogin.get(login);
  if (known) return known;
  const parts = {
    ddl: login.ddl,
    asPublic: login.asPublic,
    manageTenants: login.manageTenants,
    choosable: choosableBy(login),
    role: login.role,
    writer: login.isWriter ? login.name : undefined,
    crossTenant: login.crossTenant,
  };
  const privileges = { ...parts, key: JSON.stringify(parts) };
  privilegesByLogin.set(login, privileges);
  return privileges;
}

/** The part of a target that plain tenants have in common. */
type Terms = Omit<Target, 'tenant' | 'meter' | 'costs' | 'usage' | 'memory'>;

/** Whether nothing but its name and id sets it apart from other tenants on its database. */
function isPlain(tenant: Tenant | undefined, placement: Placement | undefined): boolean {
  if (!tenant || placement?.kind !== 'row' || placement.id === undefined) return false;
  return Object.keys(tenant.timeouts).length + Object.keys(tenant.limits).length === 0;
}

interface Sources {
  readonly config: Config;
  readonly databases: Databases;
  readonly metrics: Metrics;
  readonly costs: StatementCosts;
  readonly usages: Usages;
  readonly memory: MemoryBudget;
}

/** Makes and keeps targets, so that changing tenant costs a look-up. */
export class Targets {
  readonly #known = new WeakMap<object, { readonly key: string; readonly target: Target }[]>();
  readonly #plainTerms = new WeakMap<Database, Map<string, Terms>>();
  readonly #sharedPath: string;
  readonly #services: Sources;

  constructor(services: Sources) {
    this.#services = services;
    this.#sharedPath = formatSearchPath(services.config.rules.sharedSchemas);
  }

  /** A promise means that the tenant's database or schema is being read: ask again when it resolves. */
  find(tenant: Tenant | undefined, login: LoginConfig, settings: Tracked): Target | Promise<unknown> {
    const path = settings.get('search_path');
    const timeout = settings.get('statement_timeout');
    const privileges = privilegesOf(login);
    const key =
      path === undefined && timeout === undefined ? privileges.key : JSON.stringify([path, timeout, privileges.key]);
    const known = this.#known.get(tenant ?? login);
    if (known) for (const entry of known) if (entry.key === key && isFresh(entry.target)) return entry.target;

    const database = this.#services.databases.of(tenant);
    if (database instanceof Promise) return database;
    if (tenant) requireConfined(tenant, login, database.catalog.confinement, this.#services.config);
    const shared = isPlain(tenant, this.#placementOf(tenant)) ? this.#plainTermsOn(database) : undefined;
    const usual = shared?.get(key);
    const terms = usual && isFresh(usual) ? usual : this.#makeTerms(tenant, database, privileges, path, timeout);
    if (terms instanceof Promise) return terms;
    if (terms !== usual) shared?.set(key, terms);
    const entry = { key, target: this.#make(tenant, login, terms) };
    const others = known?.filter((other) => other.key !== key).slice(1 - MAX_EACH);
    this.#known.set(tenant ?? login, others ? [...others, entry] : [entry]);
    return entry.target;
  }

  accountOf(tenant: Tenant | undefined, login: LoginConfig): MemoryAccount {
    const { config, memory } = this.#services;
    const limit = tenant?.limits.memory ?? config.limits.memory;
    return tenant ? memory.account('tenant', tenant.name, limit) : memory.account('login', login.name, limit);
  }

  /** The path of a client that has set none. */
  defaultPath(tenant: Tenant | undefined, { asPublic }: Pick<Scope, 'asPublic'>): string {
    const { sharedSchemas } = this.#services.config.rules;
    const placement = this.#placementOf(tenant);
    const path = searchPathOf(placement, sharedSchemas);
    if (path === sharedSchemas || holdsCopies(placement)) return this.#sharedPath;
    return formatSearchPath(asPublic ? [...new Set(['public', ...sharedSchemas])] : path);
  }

  #plainTermsOn(database: Database): Map<string, Terms> {
    let terms = this.#plainTerms.get(database);
    if (!terms || terms.size >= MAX_TERMS) {
      terms = new Map();
      this.#plainTerms.set(database, terms);
    }
    return terms;
  }

  #make(tenant: Tenant | undefined, login: LoginConfig, terms: Terms): Target {
    const { config, metrics, usages } = this.#services;
    const { database, role, confinement, scope, searchPath, context, timeouts, requested, limit, limits } = terms;
    const hasRole = config.rules.hardened && !ownsDatabase(scope) && !role;
    return {
      tenant,
      database,
      role,
      confinement,
      scope,
      searchPath,
      context: hasRole
        ? withTenantRole(context, scope.catalog.tenantRole, tenant?.id)
        : tenant?.became
          ? withTenantId(context, tenant.id)
          : context,
      meter: metrics.tenant(tenant?.name),
      costs: tenant && config.adminToken ? this.#services.costs.meterFor(tenant.name) : undefined,
      timeouts,
      requested,
      limit,
      limits,
      usage: tenant && Number.isFinite(limits.statementsPerSecond) ? usages.of(tenant.name) : undefined,
      memory: this.accountOf(tenant, login),
    };
  }

  #makeTerms(
    tenant: Tenant | undefined,
    database: Database,
    { key: _, crossTenant, ...privileges }: Privileges,
    path: string | undefined,
    timeout: string | undefined,
  ): Terms | Promise<unknown> {
    const { config } = this.#services;
    const { rules } = config;
    const placement = this.#placementOf(tenant);
    const schemaName = schemaOf(placement);
    // To its clients, the tables are where they were.
    const asPublic = privileges.asPublic || (holdsCopies(placement) && rules.sharedSchemas[0] === 'public');
    const ownSchema = schemaName === undefined ? undefined : database.catalog.schema(schemaName);
    if (schemaName !== undefined && !ownSchema) {
      return database.catalog.loadSchema(schemaName).catch(() => {
        // A pause has cut the reading short, and the next attempt waits for its end.
        if (!database.catalog.closed) throw unreachable(database.name);
      });
    }
    const names = path === undefined ? undefined : parseSearchPath(path);
    const role = roleOf(placement);
    const shared = names ? sharedPart(names, rules.schemaPrefix, role !== undefined, !!ownSchema) : rules.sharedSchemas;
    const pathIsEmpty = names?.every((name) => name === '');
    const timeouts = { ...config.timeouts, ...tenant?.timeouts };
    const requested = timeout === undefined ? undefined : parseDuration('statement_timeout', timeout);
    const scope = database.scope({
      rules,
      tenancy: tenancyOf(placement, ownSchema),
      searchPath: shared,
      pathIsEmpty,
      ...privileges,
      asPublic,
      choosable: tenant && !privileges.manageTenants ? undefined : privileges.choosable,
      crossTenant: crossTenant && !tenant,
    });
    return {
      database,
      role,
      confinement: role && database.catalog.confinement,
      scope,
      searchPath: this.defaultPath(tenant, privileges),
      context: serverContext(pathIsEmpty ? [] : searchPathOf(placement, shared), timeouts, role !== undefined),
      timeouts,
      requested,
      limit: statementLimit({ timeouts, tenant, requested }),
      limits: { ...config.limits, ...tenant?.limits },
    };
  }

  #placementOf(tenant: Tenant | undefined): Placement | undefined {
    return tenant && placementOf(tenant, this.#services.config);
  }
}
