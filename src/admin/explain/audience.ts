import type { Config, LoginConfig } from '../../config/config.js';
import type { Audience } from '../../inspect/explain/explain.js';
import { isWork } from '../../isolation/index.js';
import { isSharedSchema, parseSearchPath } from '../../routing/search-path.js';
import { checkSetting } from '../../routing/setting-changes.js';
import { formatDuration, parseDuration, statementLimit } from '../../routing/statement-timeout.js';
import { TenantChoice } from '../../routing/tenant-choice.js';
import type { Tenant } from '../../tenants/tenant-record.js';
import { SqlError } from '../../wire/sql-error.js';

/** Settings and timeouts meet the session's own code, as under a login that is bound to the tenant. */
export function audienceOf(config: Config, tenant: Tenant | undefined, given: LoginConfig | undefined): Audience {
  const access: LoginConfig['access'] = tenant
    ? { kind: 'bound', tenant: tenant.name }
    : { kind: 'chooses', tenants: 'all', ways: new Set() };
  const login = { name: given?.name ?? tenant?.name ?? 'explain', password: '', ddl: false, access };
  const choice = new TenantChoice({ config, tenants: { find: () => tenant } }, { login, tenant: tenant?.name });
  const { sharedSchemas, schemaPrefix } = config.rules;
  const timeouts = { ...config.timeouts, ...tenant?.timeouts };
  let requested: number | undefined;
  return {
    tenantId: tenant?.id,
    attribute(name) {
      const claim = given?.jwt?.attributes?.get(name);
      return claim === undefined ? given?.attributes?.get(name) : `<claim ${claim}>`;
    },
    timeout: (plan) =>
      orRefusal(() => {
        if (!isWork(plan)) return undefined;
        const { ms, source } = statementLimit({ timeouts, tenant, requested }, plan);
        return `${Number.isFinite(ms) ? formatDuration(ms) : 'off'}, set by ${source}`;
      }),
    follow: (effect, scope) =>
      orRefusal(() => {
        if (effect.kind === 'reset-all' || effect.kind === 'discard-all') {
          requested = undefined;
          return { ...scope, searchPath: sharedSchemas };
        }
        if (effect.kind !== 'set' || effect.name.kind !== 'constant' || effect.value?.kind !== 'constant') return scope;
        const { name, value } = checkSetting(choice, effect.name.value ?? '', effect.value.value, false);
        if (name === 'statement_timeout')
          requested = typeof value === 'string' ? parseDuration(name, value) : undefined;
        if (name !== 'search_path') return scope;
        const path = typeof value === 'string' ? parseSearchPath(value) : sharedSchemas;
        return { ...scope, searchPath: path.filter((schema) => isSharedSchema(schema, schemaPrefix)) };
      }),
  };
}

function orRefusal<T>(work: () => T) {
  try {
    return work();
  } catch (error) {
    if (error instanceof SqlError) return { ...error.details, code: error.code, message: error.message };
    throw error;
  }
}
