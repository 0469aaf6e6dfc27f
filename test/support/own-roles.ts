import { randomBytes } from 'node:crypto';
import pg from 'pg';
import { onTestFinished } from 'vitest';
import { hardenerFor } from '../../src/admin/hardener.js';
import { parseConfig } from '../../src/config/load-config.js';
import { createTenant } from '../../src/lifecycle/tenants/create.js';
import { databaseOf, placementOf } from '../../src/tenants/placement.js';
import { Registry } from '../../src/tenants/registry.js';
import { createDatabase } from './postgres.js';
import { PASSWORD, startTestProxy } from './proxy.js';

/**
 * A database with `own_role: true`, for the tenants `green` (id 1) and `farm` (id 2), which `create` makes. Each has a
 * `ddl` login of its name. Roles belong to the whole server, so the schema prefix is random. It ends with the test.
 */
export async function openOwnRoles({ sql = '', ...overrides } = {}) {
  const database = await createDatabase(`SET client_min_messages = error; ${sql}`);
  const superuser = await connect(database.superuserUrl);
  await superuser.query('REVOKE CREATE ON SCHEMA public FROM PUBLIC; GRANT CREATE ON SCHEMA public TO owner');
  const prefix = `t${randomBytes(4).toString('hex')}_`;
  const login = (tenant) => ({ tenant, password: PASSWORD, ddl: true });
  const settings = {
    own_role: true,
    schema_prefix: prefix,
    databases: { main: { url: database.url, pool_size: 4 } },
    logins: { green: login('green'), farm: login('farm') },
    ...overrides,
  };
  const config = parseConfig(settings);
  const registry = await Registry.open(config);
  const clients = [superuser];
  let proxy;
  onTestFinished(async () => {
    await proxy?.close();
    await Promise.all([registry.close(), ...clients.map((client) => client.end())]);
    await database.drop();
  });

  return {
    database,
    superuser,
    settings,
    config,
    registry,
    prefix,
    create: (name, isolation, by = config) =>
      createTenant(by, registry, { name, isolation, id: { green: 1, farm: 2 }[name] }, { harden: hardenerFor(by) }),
    /** Through a proxy, which starts at the first call. */
    async connect(name) {
      proxy ??= await startTestProxy(database, settings);
      return proxy.connect(name);
    },
    /** Straight to Postgres as the tenant's role, which is what its functions can do. */
    async asRole(name, inDatabase?) {
      const tenant = await registry.find(name);
      const url = new URL(database.url);
      Object.assign(url, { username: tenant.role.name, password: tenant.role.password });
      url.pathname = inDatabase ?? databaseOf(placementOf(tenant, config)) ?? database.name;
      clients.push(await connect(url.href));
      return clients.at(-1);
    },
  };
}

async function connect(url) {
  const client = new pg.Client(url).on('error', () => {});
  await client.connect();
  return client;
}
