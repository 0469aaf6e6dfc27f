import { requireOwnSession } from '../catalog/pooler-check.js';
import { announceRole } from '../catalog/role-announcement.js';
import type { Endpoint } from '../wire/endpoint.js';
import { logInUpstream } from '../wire/hosts.js';
import type { UpstreamLogin } from '../wire/upstream-login.js';
import { ServerConnection } from './server-connection.js';
import type { SettingValues } from './settings.js';
import { BACKEND_ID } from './terminator.js';

/** Given at startup, these outrank the role's and the database's defaults, and are what RESET returns to. */
const FIXED_PARAMETERS = { client_encoding: 'UTF8', standard_conforming_strings: 'on', application_name: 'partywall' };

const startingWith = ({ isTenant }: Endpoint, { values }: SettingValues) => ({
  settings: { ...FIXED_PARAMETERS, ...(isTenant && { role: 'none' }), ...Object.fromEntries(values) },
});

/** Connects and logs in. Throws a SqlError with the server's code if the server says no. */
export const openServer = async (endpoint: Endpoint, settings: SettingValues): Promise<ServerConnection> =>
  new ServerConnection(await logInUpstream(endpoint, startingWith(endpoint, settings)));

/** As `openServer`, for a connection that tenants will use. Throws `BehindPooler` if it has no session of its own. */
export async function openSession(
  endpoint: Endpoint,
  context: SettingValues,
  vet?: (login: UpstreamLogin) => Promise<void>,
): Promise<ServerConnection> {
  const options = startingWith(endpoint, context);
  const login = await logInUpstream(endpoint, options);
  const isFresh = await requireOwnSession(login, options);
  const backendId = endpoint.isTenant && (await admitTenant(login));
  await vet?.(login);
  const server = new ServerConnection(login);
  server.backendId = backendId;
  // A session-mode pooler may have dropped the startup parameters.
  if (isFresh) server.context = context;
  return server;
}

/**
 * Gives no row if a default is in force that the role could have set. Those that only a superuser can set are the
 * operator's, and so are a shared database's.
 */
const CLEAN_BACKEND = `
  SELECT ${BACKEND_ID} FROM pg_catalog.pg_stat_get_activity(pg_catalog.pg_backend_pid()) backend
  WHERE CASE WHEN EXISTS (SELECT FROM pg_catalog.pg_db_role_setting WHERE setrole = usesysid OR setdatabase = datid)
    THEN NOT EXISTS (SELECT FROM pg_catalog.pg_show_all_settings() WHERE context = 'user' AND (
      source IN ('user', 'database user')
      OR source = 'database' AND usesysid = (SELECT datdba FROM pg_catalog.pg_database WHERE oid = datid)))
    ELSE true END`;

async function admitTenant(login: UpstreamLogin): Promise<string> {
  await announceRole(login);
  const backendId = await login.ask(CLEAN_BACKEND);
  if (backendId !== undefined) return backendId;
  login.close();
  throw new Error(`role "${login.endpoint.user}" has defaults of its own`);
}
