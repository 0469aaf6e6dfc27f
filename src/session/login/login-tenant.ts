import type { Claims } from '../../auth/claims.js';
import type { ChoiceWay, Config, LoginConfig } from '../../config/config.js';
import { Refused } from '../../routing/refused.js';
import { bindLogin, type Identity, TenantChoice } from '../../routing/tenant-choice.js';
import type { TenantDirectory } from '../../tenants/tenant-directory.js';
import type { Tenant } from '../../tenants/tenant-record.js';
import { parseEndpoint } from '../../wire/endpoint.js';
import { SqlError } from '../../wire/sql-error.js';
import type { Proof } from './credentials.js';

interface Services {
  readonly config: Config;
  readonly tenants: Pick<TenantDirectory, 'find' | 'findIgnoringCase'>;
}

/** The names that a connection came with, each of which may be a tenant's. */
export interface ConnectionNames {
  /** What follows the login's name in the user name. */
  readonly user: string | undefined;
  readonly database: string | undefined;
  /** The TLS server name. */
  readonly host: string | undefined;
}

export interface LoggedIn extends Identity {
  /** The verified claims, if it logged in with a token. */
  readonly claims: Claims | undefined;
}

/** Settles a connection's tenant. Its errors tell of tenants, so it must run after the password has been checked. */
export async function identify(services: Services, proof: Proof, names: ConnectionNames): Promise<LoggedIn> {
  const login = await bindToToken(services, proof);
  const { access } = login;
  const ways = access.kind === 'chooses' ? access.ways : undefined;
  const chosen = new Map<ChoiceWay, Tenant>();
  const choose = async (way: ChoiceWay, name: string) =>
    chosen.set(way, await lookUpTenant(services, login, name, way));

  const { user = access.kind === 'bound' ? access.tenant : undefined, database, host } = names;
  if (user !== undefined) await choose('user', user);
  if (database && ways?.has('database') && !isOnlyUpstreamName(services, database)) await choose('database', database);
  if (host && ways?.has('host')) await choose('host', host.split('.')[0] ?? '');

  const [tenant, another] = new Set([...chosen.values()].map(({ name }) => name));
  const url = services.config.databases.get([...chosen.values()][0]?.database ?? '')?.url;
  const databases = database ? [database, ...(url ? [parseEndpoint(url).database] : [])] : [];
  if (another === undefined) return { login, tenant, databases, claims: proof.token?.claims };
  throw new SqlError('28000', 'the connection names more than one tenant', {
    detail: [...chosen].map(([way, { name }]) => `The ${way} name chooses "${name}".`).join(' '),
  });
}

/** From here on, a token's login is one that is bound to the token's tenant. */
async function bindToToken(services: Services, { login, token }: Proof): Promise<LoginConfig> {
  if (!token) return login;
  const { name } = await lookUpTenant(services, login, token.tenant, 'user');
  return bindLogin(login, name, token.claims);
}

/** The one place where a tenant is looked up at login. */
async function lookUpTenant(services: Services, login: LoginConfig, name: string, way: ChoiceWay): Promise<Tenant> {
  try {
    const spelled = way === 'host' ? spellAsTenant(services, login, name) : name;
    return new TenantChoice(services, { login, tenant: undefined }).permit(spelled, way);
  } catch (error) {
    throw asLoginError(error);
  }
}

/** A choice of tenant that would fail a statement fails a login with another code. */
export const asLoginError = (error: unknown): unknown =>
  error instanceof Refused && (error.reason === 'other_tenant' || error.reason === 'no_tenant')
    ? new SqlError('28000', error.message, error.details)
    : error;

const isOnlyUpstreamName = ({ config, tenants }: Services, name: string) =>
  !tenants.find(name) && [...config.databases.values()].some(({ url }) => parseEndpoint(url).database === name);

/** Host names have no case, and tenants' names do. */
function spellAsTenant({ tenants }: Services, { access }: LoginConfig, label: string): string {
  const candidates =
    access.kind === 'chooses' && access.tenants !== 'all'
      ? access.tenants
      : tenants.findIgnoringCase(label).map(({ name }) => name);
  const [name = label, another] = [...candidates].filter((tenant) => tenant.toLowerCase() === label.toLowerCase());
  if (another === undefined) return name;
  throw new SqlError('28000', `the host name could mean tenant "${name}" or "${another}"`);
}
