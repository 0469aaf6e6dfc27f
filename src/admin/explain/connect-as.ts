import { CHOICE_WAYS, type ChoiceWay, type Config, type LoginConfig } from '../../config/config.js';
import { formatSearchPath } from '../../routing/search-path.js';
import { TenantChoice } from '../../routing/tenant-choice.js';
import type { SessionStart } from '../../session/client/conversation.js';
import { identify } from '../../session/login/login-tenant.js';
import { startupSettings } from '../../session/login/startup-settings.js';
import { ownNameOf } from '../../tenants/placement.js';
import type { TenantDirectory } from '../../tenants/tenant-directory.js';
import type { CONNECTION_WAYS } from './connection-ways.js';

/** Who connects. */
export interface Asker {
  /** Without one, a login with no further rights that is bound to `tenant`, or else may choose any. */
  readonly login?: LoginConfig | undefined;
  readonly tenant?: string | undefined;
  /** How the connection names `tenant`. Without it, in whichever way the login allows. */
  readonly by?: (typeof CONNECTION_WAYS)[number] | undefined;
}

type Directory = Pick<TenantDirectory, 'find' | 'findIgnoringCase'>;

/** Logs in as the proxy does once a password or a token has been accepted, and throws what it would. */
export async function connectAs(services: { config: Config; tenants: Directory }, asker: Asker): Promise<SessionStart> {
  const { tenant, by = 'user' } = asker;
  const login = loginOf(asker);
  const named = (way: ChoiceWay) => (way === by ? tenant : undefined);
  const token = login.jwt && tenant !== undefined ? { tenant, claims: {} } : undefined;
  const names = { user: named('user'), database: named('database'), host: named('host') };
  const parameters = new Map<string, string>();
  if (tenant !== undefined && by === 'setting') parameters.set('partywall.tenant', tenant);
  if (tenant !== undefined && by === 'search_path')
    parameters.set(
      'search_path',
      formatSearchPath([ownNameOf(tenant, services.config), ...services.config.rules.sharedSchemas]),
    );
  return startupSettings(new TenantChoice(services, await identify(services, { login, token }, names)), parameters);
}

function loginOf({ login, tenant, by }: Asker): LoginConfig {
  if (!login) {
    const access: LoginConfig['access'] =
      tenant !== undefined && !by
        ? { kind: 'bound', tenant }
        : { kind: 'chooses', tenants: 'all', ways: new Set(CHOICE_WAYS) };
    return { name: tenant ?? 'explain', password: '', ddl: false, access };
  }
  const { access, attributes = [], jwt } = login;
  const claims = [...(jwt?.attributes ?? [])].map(([name, claim]) => [name, `<claim ${claim}>`] as const);
  return {
    ...login,
    attributes: new Map([...attributes, ...claims]),
    access: access.kind === 'bound' || by ? access : { ...access, ways: new Set([...access.ways, 'user']) },
  };
}
