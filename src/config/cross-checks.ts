import { closest } from 'fastest-levenshtein';
import { checkTableRule, writersOf } from './access-rules.js';
import type { Isolation } from './config.js';
import type { KeyPath, Problem } from './config-error.js';
import { checkJwt } from './jwt-settings.js';
import type { ParsedSettings } from './schema.js';
import { canonicalId, RESERVED_NAMES, tenantNameProblem } from './tenant-identity.js';

/** What is wrong between keys that are each valid alone. */
export function crossCheck(settings: ParsedSettings): Problem[] {
  const checks = [checkServers, checkSchemas, checkTables, checkTenants, crossCheckLogins];
  return checks.flatMap((check) => [...check(settings)]);
}

export interface LoginSurroundings extends Pick<ParsedSettings, 'logins' | 'isolation' | 'own_role'> {
  readonly roles: ReadonlyMap<string, unknown>;
  readonly tenants: ReadonlyMap<string, { isolation?: Isolation | undefined; own_role?: string | undefined }>;
  readonly tls?: object | undefined;
}

export const crossCheckLogins = (settings: LoginSurroundings): Problem[] =>
  [checkLogins, checkPrivileges, checkOwnRoles, checkChoices].flatMap((check) => [...check(settings)]);

function* checkServers({ listen, http, databases }: ParsedSettings): Iterable<Problem> {
  if (listen.port !== 0 && listen.port === http.port && listen.host === http.host) {
    yield { path: ['http'], message: 'is the same address as listen' };
  }
  if (databases.size === 0) yield { path: ['databases'], message: 'needs at least one database' };
}

function* checkSchemas({ schema_prefix: prefix, shared_schemas: shared }: ParsedSettings): Iterable<Problem> {
  if (prefix.startsWith('pg_') || [...RESERVED_NAMES, 'pg_'].some((name) => name.startsWith(prefix))) {
    yield { path: ['schema_prefix'], message: "would make a reserved schema look like a tenant's" };
    return;
  }
  for (const [index, schema] of shared.entries()) {
    const path = ['shared_schemas', index];
    if (schema.startsWith(prefix)) {
      yield { path, message: `"${schema}" starts with the schema_prefix "${prefix}", so it is one tenant's schema` };
    } else if (schema.startsWith('pg_') || schema === 'information_schema' || schema === '$user') {
      yield { path, message: `"${schema}" has a meaning of its own to Postgres, and cannot be a shared schema` };
    }
  }
}

function* checkTables({ tables, logins }: ParsedSettings): Iterable<Problem> {
  for (const [name, rule] of tables) {
    yield* checkTableRule(rule, ['tables', name]);
    for (const [index, writer] of writersOf(rule).entries()) {
      yield* checkKnown('login', writer, logins, ['tables', name, 'writers', index]);
    }
  }
}

function* checkTenants(settings: ParsedSettings): Iterable<Problem> {
  const owners = new Map<string, string>();
  for (const [name, { id, isolation = settings.isolation, database }] of settings.tenants) {
    const path = ['tenants', name];
    const message = tenantNameProblem(name, settings.schema_prefix);
    if (message) yield { path, message };
    if (database !== undefined) yield* checkKnown('database', database, settings.databases, [...path, 'database']);

    if (id === undefined) {
      if (isolation === 'row') yield { path, message: 'a row tenant needs an id: its value in the tenant column' };
      continue;
    }
    const owner = owners.get(canonicalId(id));
    if (owner === undefined) owners.set(canonicalId(id), name);
    else yield { path: [...path, 'id'], message: `is the same id as tenant "${owner}" has, so they would share rows` };
  }
}

function* checkLogins(settings: LoginSurroundings): Iterable<Problem> {
  for (const [name, { password, jwt, tenant, tenants }] of settings.logins) {
    const path = ['logins', name];
    if ((password === undefined) === (jwt === undefined)) {
      yield { path, message: 'needs either password or jwt, and not both' };
    }
    if (jwt) yield* checkJwt(jwt, [...path, 'jwt']);
    if (tenant === undefined ? tenants === undefined && !jwt : tenants !== undefined) {
      yield { path, message: 'needs either tenant or tenants, and not both' };
    }
  }
}

function* checkPrivileges({ logins, roles }: LoginSurroundings): Iterable<Problem> {
  for (const [name, login] of logins) {
    const { role, ddl, attributes, jwt, tenants, cross_tenant: crossTenant } = login;
    const at = (...keys: string[]) => ['logins', name, ...keys];
    if (role !== undefined) yield* checkKnown('role', role, roles, at('role'));
    if (role !== undefined && ddl === 'true') {
      yield { path: at('ddl'), message: 'cannot go with role, since renaming a table or column would escape the role' };
    }
    if (login.manage_tenants === 'true' && (jwt || tenants === undefined)) {
      yield {
        path: at('manage_tenants'),
        message: 'needs tenants, and cannot go with tenant or jwt, which bind to one',
      };
    } else if (login.manage_tenants === 'true' && role !== undefined) {
      yield {
        path: at('manage_tenants'),
        message: 'cannot go with role, since dropping a tenant would escape the role',
      };
    }
    if (crossTenant === 'true' && jwt) {
      yield { path: at('cross_tenant'), message: 'cannot go with jwt, since a token is bound to one tenant' };
    } else if (crossTenant === 'true' && tenants !== 'all') {
      yield { path: at('cross_tenant'), message: "needs tenants: all, since it reads every tenant's rows" };
    }
    for (const attribute of jwt?.attributes?.keys() ?? []) {
      if (!attributes?.has(attribute)) continue;
      yield { path: at('attributes', attribute), message: 'is also under jwt.attributes; give it in one place' };
    }
  }
}

function* checkOwnRoles(settings: LoginSurroundings): Iterable<Problem> {
  const { tenants, logins } = settings;
  for (const [name, { own_role, isolation = settings.isolation }] of tenants) {
    if (own_role !== 'true' || isolation !== 'row') continue;
    const message = 'needs isolation: schema or database, since a row tenant has nothing for a role to own';
    yield { path: ['tenants', name, 'own_role'], message };
  }
  for (const [name, { role, tenant }] of logins) {
    if (role === undefined || tenant === undefined) continue;
    const listed = tenants.get(tenant);
    const isRow = listed !== undefined && (listed.isolation ?? settings.isolation) === 'row';
    if (isRow || (listed?.own_role ?? settings.own_role) !== 'true') continue;
    const message = `cannot go with own_role, since a function would escape the role; list "${tenant}" under tenants without one`;
    yield { path: ['logins', name, 'role'], message };
  }
}

function* checkChoices({ logins, tenants: known, tls }: LoginSurroundings): Iterable<Problem> {
  for (const [name, { jwt, tenant, tenants, choose_by: ways }] of logins) {
    const path = ['logins', name, 'choose_by'];
    if (!ways) continue;
    if (jwt) yield { path, message: "has no effect: the token's claim decides the tenant" };
    else if (tenant !== undefined) yield { path, message: 'has no effect on a login bound to one tenant; use tenants' };
    if (!ways.includes('host')) continue;
    if (!tls) yield { path, message: 'host needs tls, since only TLS tells the proxy a host name' };
    const spellings = new Map<string, string>();
    for (const choice of new Set(Array.isArray(tenants) ? tenants : known.keys())) {
      const twin = spellings.get(choice.toLowerCase());
      if (twin) yield { path, message: `a host name cannot tell tenant "${twin}" from "${choice}"` };
      spellings.set(choice.toLowerCase(), choice);
    }
  }
}

function* checkKnown(
  kind: string,
  name: string,
  known: ReadonlyMap<string, unknown>,
  path: KeyPath,
): Iterable<Problem> {
  if (known.has(name)) return;
  // A URL given in place of a database's name would hold a password.
  const shown = name.includes('://') ? 'by that name' : `"${name}"`;
  const advice = known.size === 0 ? '' : `; the nearest is "${closest(name, [...known.keys()])}"`;
  yield { path, message: `there is no ${kind} ${shown} under ${kind}s${advice}` };
}
