import type pg from 'pg';
import type { Endpoint } from '../wire/endpoint.js';
import { connectDirectly, type DirectOptions } from './direct-connection.js';
import { resetRole } from './role-reset.js';

const UNDEFINED_DATABASE = '3D000';

const OWN_DEFAULTS = `
  SELECT FROM pg_roles r LEFT JOIN pg_database d ON datdba = r.oid
  WHERE rolname = session_user AND (datistemplate OR datconnlimit <> -1
    OR EXISTS (SELECT FROM pg_db_role_setting WHERE setrole = r.oid OR setrole = 0 AND setdatabase = d.oid))`;

/**
 * Logs in as a tenant's role, which may have changed its password or defaults. `home`, the URL's own endpoint, then
 * puts them back.
 */
export async function connectAsRole(home: Endpoint, tenant: Endpoint, options: DirectOptions): Promise<pg.Client> {
  let client: pg.Client | undefined;
  try {
    client = await connectDirectly(tenant, options);
    await client.query('SET search_path = pg_catalog, pg_temp');
    if ((await client.query(OWN_DEFAULTS)).rowCount === 0) return client;
  } catch (error) {
    const { code, severity } = error as pg.DatabaseError;
    if (!client && (severity === undefined || code === UNDEFINED_DATABASE)) throw error;
  }
  await client?.end();
  await resetRole(home, { name: tenant.user, password: tenant.password ?? '' });
  return connectDirectly(tenant, options);
}
