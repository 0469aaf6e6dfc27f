import { requireOwnSession } from '../catalog/pooler-check.js';
import type { Endpoint } from '../wire/endpoint.js';
import { logInUpstream } from '../wire/hosts.js';
import { ServerConnection } from './server-connection.js';
import type { SettingValues } from './settings.js';

/** Given at startup, these outrank the role's and the database's defaults, and are what RESET returns to. */
const FIXED_PARAMETERS = { client_encoding: 'UTF8', standard_conforming_strings: 'on', application_name: 'partywall' };

const startingWith = ({ isTenant }: Endpoint, { values }: SettingValues) => ({
  settings: { ...FIXED_PARAMETERS, ...(isTenant && { role: 'none' }), ...Object.fromEntries(values) },
});

/** Connects and logs in. Throws a SqlError with the server's code if the server says no. */
export const openServer = async (endpoint: Endpoint, settings: SettingValues): Promise<ServerConnection> =>
  new ServerConnection(await logInUpstream(endpoint, startingWith(endpoint, settings)));

/** As `openServer`, for a connection that tenants will use. Throws `BehindPooler` if it has no session of its own. */
export async function openSession(endpoint: Endpoint, context: SettingValues): Promise<ServerConnection> {
  const options = startingWith(endpoint, context);
  const login = await logInUpstream(endpoint, options);
  const isFresh = await requireOwnSession(login, options);
  const server = new ServerConnection(login);
  // A session-mode pooler may have dropped the startup parameters.
  if (isFresh) server.context = context;
  return server;
}
