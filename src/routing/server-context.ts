import { TENANT_SETTING } from '../catalog/tenant-role.js';
import type { Timeouts } from '../config/config.js';
import { SettingValues } from '../pool/settings.js';
import { quoteLiteral } from '../sql/quote.js';
import { formatSearchPath } from './search-path.js';
import { longestTimeout } from './statement-timeout.js';

/** The server's own timeout only matters if the proxy dies, so the proxy's must fire first. */
const BACKSTOP_MARGIN_MS = 2000;
const MAX_TIMEOUT_MS = 2 ** 31 - 1;

const timeoutValue = (ms: number) => String(ms > MAX_TIMEOUT_MS ? 0 : Math.ceil(ms));

/** The settings that the proxy, not the client, chooses for a tenant's statements. */
export function serverContext(path: readonly string[], timeouts: Timeouts, hasOwnRole = false): SettingValues {
  // Unless it is named last, pg_temp is searched first, and could shadow a table that a trigger reads.
  // Under the tenant's own role Postgres resolves the names, so a temporary table must come first, as it usually does.
  const searchPath = formatSearchPath(path.length > 0 && !hasOwnRole ? [...path, 'pg_temp'] : path);
  const backstop = timeoutValue(longestTimeout(timeouts) + BACKSTOP_MARGIN_MS);
  const context = new SettingValues(new Map(Object.entries({ search_path: searchPath, statement_timeout: backstop })));
  return path.length === 0 ? withoutCompiling(context) : context;
}

/**
 * What a dump or a hidden tenant column adds to a query of the catalogs would take seconds to compile. `jit` itself is
 * the client's to set.
 */
export const withoutCompiling = (context: SettingValues): SettingValues => context.with([['jit_expressions', 'off']]);

/** An adopted table's default reads it, in a tenant's own copy too. */
export const withTenantId = (context: SettingValues, tenantId: string | undefined): SettingValues =>
  context.with([[TENANT_SETTING, tenantId ?? '']]);

/** What the policies of `harden` read. While the role is missing, the planner opens no tenant table. */
export const withTenantRole = (
  context: SettingValues,
  role: string | undefined,
  tenantId: string | undefined,
): SettingValues => withTenantId(context, tenantId).with([['role', role ?? 'none']]);

/** Undefined when statements run as the upstream role. */
export const roleIn = ({ values }: SettingValues): string | undefined =>
  values.get('role') === 'none' ? undefined : values.get('role');

const roleless = new WeakMap<SettingValues, SettingValues>();

export function withoutRole(context: SettingValues): SettingValues {
  if (roleIn(context) === undefined) return context;
  const result = roleless.get(context) ?? context.with([['role', 'none']]);
  roleless.set(context, result);
  return result;
}

/** Takes the role again if one of the tables has a trigger, which may be newer than the proxy's catalog. */
export const roleIfTriggeredSql = (role: string, tables: readonly number[]): string =>
  `${changeSettingsSql([['role', role]], true)} FROM pg_catalog.pg_trigger
   WHERE tgrelid OPERATOR(pg_catalog.=) ANY ('{${tables}}'::pg_catalog.oid[]) AND NOT tgisinternal`;

/**
 * Gives Citus's workers the id that their policies read, for the rest of the transaction.
 *
 * Citus passes on only a SET LOCAL, as the whole text that holds it, and only in a transaction that it coordinates,
 * which an intermediate result starts. The client's own SETs must not follow, with all their Query around them.
 */
export function tellWorkersSql({ values }: SettingValues): string {
  const passOn = (which: string) => `PERFORM pg_catalog.set_config('citus.propagate_set_commands', '${which}', true)`;
  const steps = [
    passOn('local'),
    `SET LOCAL ${TENANT_SETTING} = ${quoteLiteral(values.get(TENANT_SETTING) ?? '')}`,
    passOn('none'),
    `PERFORM pg_catalog.create_intermediate_result('partywall', 'SELECT 1 WHERE false')`,
  ];
  return `DO ${quoteLiteral(`BEGIN ${steps.join('; ')}; END`)}`;
}

export const withExactTimeout = (context: SettingValues, ms: number): SettingValues =>
  context.with([['statement_timeout', timeoutValue(ms)]]);

/** One statement that makes all the changes. A null resets. */
export function changeSettingsSql(changes: Iterable<readonly [string, string | null]>, local: boolean): string {
  const calls = [...changes].map(([name, value]) => {
    // The upstream role is the one that the login starts with, which `SET role` may have made another than itself.
    const resets = value === null || (name === 'role' && value === 'none');
    return `pg_catalog.set_config(${quoteLiteral(name)}, ${resets ? 'NULL' : quoteLiteral(value)}, ${local})`;
  });
  return `SELECT ${calls.join(', ')}`;
}
