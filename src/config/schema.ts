import { z } from 'zod';
import { attributes, role, tableRule } from './access-rules.js';
import { CHOICE_WAYS, ISOLATIONS } from './config.js';
import { jwtSettings } from './jwt-settings.js';
import { limitKeys, timeoutKeys } from './limits.js';
import { listOf, named, oneOf, section } from './shapes.js';
import {
  address,
  addressRange,
  databaseUrl,
  duration,
  identifier,
  password,
  qualifiedName,
  replicaLag,
  size,
  text,
  wholeNumber,
} from './values.js';

const isolation = oneOf(...ISOLATIONS);

const database = section({
  url: databaseUrl,
  replicas: listOf(databaseUrl).prefault([]),
  pool_size: wholeNumber(1, 10_000).prefault(20),
  idle_timeout: duration.prefault('1min'),
  connection_lifetime: duration.prefault('30min'),
  template: identifier.optional(),
});

const tenant = section({
  id: text.optional(),
  isolation: isolation.optional(),
  database: text.optional(),
  own_role: oneOf('true', 'false').optional(),
  timeouts: section(timeoutKeys).prefault({}),
  limits: section(limitKeys).prefault({}),
});

export const loginSettings = section({
  password: password.optional(),
  jwt: jwtSettings.optional(),
  tenant: text.optional(),
  tenants: z.union([oneOf('all'), listOf(text)], { error: 'must be all, or a list of tenants' }).optional(),
  ddl: oneOf('true', 'false').prefault('false'),
  as_public: oneOf('true', 'false').prefault('false'),
  manage_tenants: oneOf('true', 'false').prefault('false'),
  role: text.optional(),
  attributes: attributes.optional(),
  cross_tenant: oneOf('true', 'false').prefault('false'),
  replica_reads: replicaLag.prefault('off'),
  choose_by: listOf(oneOf(...CHOICE_WAYS)).optional(),
});

/** Every key of the config file, with its default. What one key needs of another is in `cross-checks.ts`. */
export const settingsSchema = section({
  listen: address.prefault('127.0.0.1:6432'),
  http: address.prefault('127.0.0.1:9187'),
  tls: section({ cert: text, key: text, require: oneOf('true', 'false').prefault('false') }).optional(),
  proxy_protocol: listOf(addressRange).optional(),
  admin_token: password.optional(),
  migrations: text.optional(),
  workers: wholeNumber(1, 256).or(oneOf('auto')).prefault(1),
  log_level: oneOf('debug', 'info', 'warn', 'error', 'silent').prefault('info'),
  audit_log: text.optional(),
  metrics: section({ tenant_labels: wholeNumber(0, 100_000).prefault(100) }).prefault({}),

  databases: named(text, database),

  isolation: isolation.prefault('row'),
  own_role: oneOf('true', 'false').prefault('false'),
  tenant_column: identifier.prefault('tenant_id'),
  hide_tenant_column: oneOf('true', 'false').prefault('false'),
  vector_search: oneOf('exact', 'approximate').prefault('exact'),
  schema_prefix: identifier.prefault('tenant_'),
  shared_schemas: listOf(identifier).prefault(['public']),
  hardened: oneOf('true', 'false', 'code').prefault('false'),
  tables: named(qualifiedName, tableRule).prefault({}),
  roles: named(text, role).prefault({}),
  functions: section({ trusted: listOf(qualifiedName).prefault([]) }).prefault({}),

  tenants: named(text, tenant).prefault({}),
  logins: named(text, loginSettings),

  timeouts: section({
    ...timeoutKeys,
    login: duration.prefault('10s'),
    shutdown: duration.prefault('25s'),
    pause: duration.prefault('5min'),
    pause_drain: duration.prefault('30s'),
  }).prefault({}),
  limits: section({
    ...limitKeys,
    message_size: size.prefault('256MB'),
    pending_logins: wholeNumber(1, 1_000_000).prefault(5000),
  }).prefault({}),
});

export type ParsedSettings = z.output<typeof settingsSchema>;
