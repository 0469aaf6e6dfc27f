import { availableParallelism } from 'node:os';
import { buildRole, buildTableRule, writersOf } from './access-rules.js';
import { CHOICE_WAYS, type Config, type LoginConfig, type TenantConfig } from './config.js';
import { buildJwt } from './jwt-settings.js';
import type { KeyFiles } from './key-files.js';
import { buildLimits, buildTimeouts, DEFAULT_LIMITS, DEFAULT_TIMEOUTS, defaultMemory } from './limits.js';
import type { ParsedSettings } from './schema.js';

type Entry<M> = M extends Map<string, infer Value> ? Value : never;

/** From checked settings in the file's spelling to the shape that the rest of the proxy reads. */
export function buildConfig(settings: ParsedSettings, files: KeyFiles): Config {
  const { timeouts, limits } = settings;
  const workers = settings.workers === 'auto' ? availableParallelism() : settings.workers;
  const writers = new Set([...settings.tables.values()].flatMap(writersOf));
  return {
    listen: settings.listen,
    http: settings.http,
    tls: files.tls(settings.tls),
    proxyProtocol: settings.proxy_protocol,
    databases: mapValues(settings.databases, (database, name) => ({
      name,
      url: database.url,
      ...(database.replicas.length > 0 && { replicas: [...new Set(database.replicas)] }),
      poolSize: database.pool_size,
      idleTimeout: database.idle_timeout,
      connectionLifetime: database.connection_lifetime,
      template: database.template,
    })),
    rules: {
      tenantColumn: settings.tenant_column,
      ...(settings.hide_tenant_column === 'true' && { hidesTenantColumn: true }),
      ...(settings.vector_search === 'approximate' && { searchesApproximately: true }),
      schemaPrefix: settings.schema_prefix,
      sharedSchemas: [...new Set(settings.shared_schemas)],
      tables: mapValues(settings.tables, (rule) => buildTableRule(rule, settings.tenant_column)),
      roles: mapValues(settings.roles, buildRole),
      trustedFunctions: new Set(settings.functions.trusted),
      hardened: settings.hardened !== 'false',
      ...(settings.hardened === 'code' && { bindsOnlyCode: true }),
    },
    isolation: settings.isolation,
    ownRole: settings.own_role === 'true',
    tenants: mapValues(settings.tenants, (tenant, name) => buildTenant(tenant, name, settings)),
    logins: mapValues(settings.logins, (login, name) => buildLogin(login, name, writers.has(name), files)),
    timeouts: {
      ...DEFAULT_TIMEOUTS,
      ...buildTimeouts(timeouts),
      login: timeouts.login,
      shutdown: timeouts.shutdown,
      pause: timeouts.pause,
      pauseDrain: timeouts.pause_drain,
    },
    limits: {
      ...DEFAULT_LIMITS,
      memory: workers * defaultMemory(limits.message_size),
      ...buildLimits(limits),
      messageSize: limits.message_size,
      pendingLogins: limits.pending_logins,
    },
    adminToken: settings.admin_token,
    migrations: settings.migrations === undefined ? undefined : files.path(settings.migrations),
    workers,
    logLevel: settings.log_level,
    auditLog: settings.audit_log === undefined ? undefined : files.path(settings.audit_log),
    tenantLabels: settings.metrics.tenant_labels,
  };
}

function buildTenant(tenant: Entry<ParsedSettings['tenants']>, name: string, settings: ParsedSettings): TenantConfig {
  const [firstDatabase = ''] = settings.databases.keys();
  return {
    name,
    id: tenant.id,
    isolation: tenant.isolation ?? settings.isolation,
    database: tenant.database ?? firstDatabase,
    ...(tenant.own_role && { ownRole: tenant.own_role === 'true' }),
    timeouts: buildTimeouts(tenant.timeouts),
    limits: buildLimits(tenant.limits),
  };
}

export function buildLogin(
  login: Entry<ParsedSettings['logins']>,
  name: string,
  isWriter: boolean,
  files: KeyFiles,
): LoginConfig {
  const { password = '', jwt, role, attributes } = login;
  const credential = jwt ? { jwt: buildJwt(jwt, (file) => files.keySet(name, file)) } : { password };
  return {
    name,
    ...credential,
    ddl: login.ddl === 'true',
    access: buildAccess(login),
    ...(role !== undefined && { role }),
    ...(attributes && { attributes }),
    ...(login.as_public === 'true' && { asPublic: true }),
    ...(login.manage_tenants === 'true' && { manageTenants: true }),
    ...(login.replica_reads !== 'off' && { replicaReads: login.replica_reads }),
    ...(isWriter && { isWriter }),
    ...(login.cross_tenant === 'true' && { crossTenant: true }),
  };
}

function buildAccess({ tenant, tenants = 'all', choose_by }: Entry<ParsedSettings['logins']>): LoginConfig['access'] {
  if (tenant !== undefined) return { kind: 'bound', tenant };
  // A host or a database name is often there for other reasons, so it chooses only when asked to.
  const ways = new Set(choose_by ?? CHOICE_WAYS.filter((way) => way !== 'host' && way !== 'database'));
  return { kind: 'chooses', tenants: tenants === 'all' ? tenants : new Set(tenants), ways };
}

function mapValues<From, To>(map: ReadonlyMap<string, From>, build: (value: From, name: string) => To) {
  return new Map([...map].map(([name, value]) => [name, build(value, name)]));
}
