import type { Endpoint, Host } from './endpoint.js';
import { type LoginOptions, UpstreamLogin } from './upstream-login.js';
import type { UrlParameters } from './url-parameters.js';

type Wanted = Exclude<UrlParameters['target_session_attrs'], 'prefer-standby' | undefined>;

/** A pooler may not pass on what the server reports. */
const isOn = async (login: UpstreamLogin, setting: string) =>
  (login.reported.get(setting) ?? (await login.ask(`SHOW ${setting}`))) === 'on';
const isStandby = (login: UpstreamLogin) => isOn(login, 'in_hot_standby');
const isReadOnly = async (login: UpstreamLogin) =>
  (await isStandby(login)) || isOn(login, 'default_transaction_read_only');

const SUITS: Record<Wanted, (login: UpstreamLogin) => Promise<boolean>> = {
  any: async () => true,
  primary: async (login) => !(await isStandby(login)),
  standby: isStandby,
  'read-write': async (login) => !(await isReadOnly(login)),
  'read-only': isReadOnly,
};

/** The host that last suited, for each list of hosts. Trying it first spares each connection a dead host's timeout. */
const lastSuited = new Map<string, string>();

/** Logs in at the first host that suits `target_session_attrs`. Of several, that is the primary unless it is set. */
export async function logInUpstream(endpoint: Endpoint, options: LoginOptions): Promise<UpstreamLogin> {
  const { target_session_attrs: wanted = endpoint.hosts.length > 1 ? 'primary' : 'any' } = endpoint.parameters;
  if (wanted !== 'prefer-standby') return findHost(endpoint, wanted, options);
  return findHost(endpoint, 'standby', options).catch(() => findHost(endpoint, 'any', options));
}

async function findHost(endpoint: Endpoint, wanted: Wanted, options: LoginOptions): Promise<UpstreamLogin> {
  const nameOf = ({ address, port }: Host) => `${address}:${port}`;
  const list = [wanted, ...endpoint.hosts.map(nameOf)].join();
  const rankOf = (host: Host) =>
    endpoint.parameters.load_balance_hosts === 'random' ? Math.random() : Number(nameOf(host) !== lastSuited.get(list));
  const ranked = endpoint.hosts.map((host) => ({ host, rank: rankOf(host) })).sort((a, b) => a.rank - b.rank);
  let failure: unknown;
  for (const { host } of ranked) {
    try {
      const login = await UpstreamLogin.open(endpoint, host, options);
      if (await SUITS[wanted](login)) {
        lastSuited.set(list, nameOf(host));
        return login;
      }
      login.close();
    } catch (error) {
      failure ??= error;
    }
  }
  throw failure ?? new Error(`no host in the URL is ${wanted.startsWith('read') ? wanted : `a ${wanted}`}`);
}
