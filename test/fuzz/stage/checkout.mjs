import { existsSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import pg from 'pg';

/** The product under test: the build in a checkout's `dist`. */
export async function loadCheckout(folder = fileURLToPath(new URL('../../..', import.meta.url))) {
  const load = (file) => import(pathToFileURL(join(resolve(folder), 'dist', file)).href);
  // An older checkout has it in another folder.
  const hardener = existsSync(join(folder, 'dist/harden')) ? 'harden/harden.js' : 'audit/harden/harden.js';
  const [{ startPartywall }, { parseConfig }, { hardenDatabase }] = await Promise.all(
    ['index.js', 'config/load-config.js', hardener].map(load),
  );

  async function harden(settings) {
    const client = new pg.Client(settings.databases.main.url);
    await client.connect();
    await hardenDatabase(client, parseConfig(settings).rules).finally(() => client.end());
  }

  async function adopt(settings) {
    await (await load('lifecycle/adopt/adopt.js')).adopt(parseConfig(settings), 'farm', {});
  }

  function accepts(settings) {
    try {
      return Boolean(parseConfig(settings));
    } catch {
      return false;
    }
  }
  const canHideTenantColumn = accepts({
    databases: { main: { url: 'postgres://unused/db' } },
    tenants: { green: { id: 1 } },
    logins: { green: { password: 'pw', tenant: 'green' } },
    hide_tenant_column: true,
  });
  return { start: startPartywall, harden, adopt, accepts, canHideTenantColumn };
}
